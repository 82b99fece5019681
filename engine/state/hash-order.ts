/**
 * Entries lie all over the heap, and a read that misses the processor's cache costs more than all else that is done for a
 * key. So their order is kept apart from them, and a pass in that order prefetches them.
 */
import type { Entry } from './entry.ts';
import { compareIds } from './rows.ts';

export interface HashOrder {
  /** As they were given. */
  entries: readonly Entry[];
  /** For each place in the order, the entry's index and its hash. */
  indexes: Uint32Array;
  hashes: Uint32Array;
}

const RADIX_BITS = 8;

export function inHashOrder(entries: readonly Entry[]): HashOrder {
  const { length } = entries;
  let [hashes, indexes] = [new Uint32Array(length), new Uint32Array(length)];
  let [nextHashes, nextIndexes] = [new Uint32Array(length), new Uint32Array(length)];
  for (let i = 0; i < length; i++) hashes[(indexes[i] = i)] = entries[i]!.hash;
  for (let shift = 0; shift < 32 && length > 1; shift += RADIX_BITS) {
    sortByDigit(shift, hashes, indexes, nextHashes, nextIndexes);
    [hashes, nextHashes, indexes, nextIndexes] = [nextHashes, hashes, nextIndexes, indexes];
  }

  const byId = (a: number, b: number) => compareIds(entries[a]!.id, entries[b]!.id);
  for (let start = 0, end = 1; start < length; start = end++) {
    while (end < length && hashes[end] === hashes[start]) end++;
    if (end - start > 1) indexes.subarray(start, end).sort(byId);
  }
  return { entries, indexes, hashes };
}

const DIGIT_MASK = 2 ** RADIX_BITS - 1;
const starts = new Int32Array(2 ** RADIX_BITS + 1);

function sortByDigit(
  shift: number,
  hashes: Uint32Array,
  indexes: Uint32Array,
  toHashes: Uint32Array,
  toIndexes: Uint32Array,
) {
  starts.fill(0);
  for (let i = 0; i < hashes.length; i++) starts[((hashes[i]! >>> shift) & DIGIT_MASK) + 1]!++;
  for (let digit = 1; digit <= DIGIT_MASK; digit++) starts[digit]! += starts[digit - 1]!;
  for (let i = 0; i < hashes.length; i++) {
    const to = starts[(hashes[i]! >>> shift) & DIGIT_MASK]!++;
    toHashes[to] = hashes[i]!;
    toIndexes[to] = indexes[i]!;
  }
}

/** Where a prefetch leaves what it read, so that the compiler keeps the reads. */
export const prefetched: Int32Array = new Int32Array(1);

/** In a loop this short the processor fetches many entries at once, which takes a tenth as long as one by one. */
export function prefetch({ entries, indexes }: HashOrder, places: readonly number[]): void {
  let sum = 0;
  for (let i = 0; i < places.length; i++) sum += entries[indexes[places[i]!]!]!.turn;
  for (let i = 0; i < places.length; i++) {
    const { id, time } = entries[indexes[places[i]!]!]!;
    sum += (typeof id === 'string' ? id.length : 0) + (time > 0 ? 1 : 0);
  }
  prefetched[0] = sum;
}
