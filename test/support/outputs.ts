import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export type Counts = Record<string, number>;

/** The `(word,count)` lines of each finished batch that `saveAsTextFiles` wrote under a prefix, oldest first. */
export function savedCounts(folder: string, prefix: string): Counts[] {
  return readdirSync(folder)
    .filter((name) => name.startsWith(`${prefix}-`) && existsSync(join(folder, name, '_SUCCESS')))
    .sort()
    .map((name) => {
      const parts = readdirSync(join(folder, name)).filter((part) => part.startsWith('part-'));
      return parseCounts(parts.map((part) => readFileSync(join(folder, name, part), 'utf8')).join(''));
    });
}

export function parseCounts(text: string): Counts {
  return Object.fromEntries([...text.matchAll(/^\((.*),(\d+)\)$/gm)].map(([, word, count]) => [word, Number(count)]));
}

/** The independent count that results are compared with. */
export function countOf(words: Iterable<string>): Counts {
  const counts = new Map<string, number>();
  for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
  return Object.fromEntries(counts);
}
