import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';

function* linesIn(folder: string): Generator<string> {
  for (const entry of readdirSync(folder, { recursive: true, withFileTypes: true })) {
    if (entry.name.startsWith('part-'))
      yield* readFileSync(join(entry.parentPath, entry.name), 'utf8').split('\n').slice(0, -1);
  }
}

export type Combine = (a: number, b: number) => number;

/** Of lines whose last comma is followed by a count. */
function oneForEachKey(lines: Iterable<string>, combine: Combine): string[] {
  const totals = new Map<string, number>();
  for (const line of lines) {
    const key = line.slice(0, line.lastIndexOf(',') + 1);
    totals.set(key, combine(totals.get(key) ?? 0, Number.parseInt(line.slice(key.length))));
  }
  return Array.from(totals, ([key, total]) => key + total);
}

/** Stands for all the lines of the folder's part files, in any order. */
export function digestOf(folder: string, combine?: Combine): { lines: number; checksum: number } {
  let [lines, checksum] = [0, 0];
  for (const line of combine ? oneForEachKey(linesIn(folder), combine) : linesIn(folder)) {
    lines++;
    checksum = (checksum + crc32(line)) % 2 ** 52;
  }
  if (lines === 0) throw new Error(`The run wrote nothing to ${folder}`);
  return { lines, checksum };
}
