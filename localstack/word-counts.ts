/** What a deployed word count should write, and what it has written. */
import assert from 'node:assert/strict';
import { text } from 'node:stream/consumers';
import type { ObjectStore } from '../engine/storage/ports.ts';

export type Counts = Record<string, number>;

export function countWords(lines: readonly string[]): Counts {
  const counts: Counts = {};
  for (const word of lines.flatMap((line) => line.split(' '))) counts[word] = (counts[word] ?? 0) + 1;
  return counts;
}

export function parseCounts(jsonLines: string): Counts {
  const pairs = jsonLines.split('\n').flatMap((line) => (line ? [JSON.parse(line) as [string, number]] : []));
  const counts = Object.fromEntries(pairs);
  assert.equal(Object.keys(counts).length, pairs.length, 'A word is listed twice');
  return counts;
}

/** The finished batches of an output under `out/`, by time, oldest first. */
export async function readOutput(objects: ObjectStore, prefix: string): Promise<Map<number, Counts>> {
  const paths: string[] = [];
  for await (const { path } of objects.list('out/', { recursive: true })) paths.push(path);
  const batches = new Map<number, Counts>();
  for (const marker of paths.filter((path) => path.startsWith(`${prefix}-`) && path.endsWith('/_SUCCESS')).sort()) {
    const folder = marker.slice(0, -'_SUCCESS'.length);
    const parts = paths.filter((path) => path.startsWith(`${folder}part-`));
    const texts = await Promise.all(parts.map((part) => text(objects.read(part))));
    batches.set(Number(folder.slice(prefix.length + 1, -1)), parseCounts(texts.join('')));
  }
  return batches;
}

/** What a window that ends at `time` must hold: all that the totals grew by within it. */
export function growth(totals: Map<number, Counts>, time: number, window: number): Counts {
  const asOf = (moment: number) => [...totals].findLast(([at]) => at <= moment)?.[1] ?? {};
  const before = asOf(time - window);
  const grown = Object.entries(asOf(time)).map(([word, total]) => [word, total - (before[word] ?? 0)] as const);
  return Object.fromEntries(grown.filter(([, count]) => count > 0));
}
