import { mapConcurrently } from '../concurrently.ts';

const CONCURRENT_CALLS = 8;

interface BatchLimits<T> {
  count: number;
  bytes?: { max: number; of: (item: T) => number };
}

/** Hands `items` to `send` in batches that are as full as a service's limits allow. */
export async function inBatches<T>(
  items: Iterable<T>,
  { count, bytes }: BatchLimits<T>,
  send: (batch: T[]) => Promise<void>,
): Promise<void> {
  const batches: T[][] = [];
  let room = 0;
  for (const item of items) {
    const size = bytes?.of(item) ?? 0;
    const last = batches.at(-1);
    if (last && last.length < count && size <= room) {
      last.push(item);
      room -= size;
    } else {
      batches.push([item]);
      room = (bytes?.max ?? 0) - size;
    }
  }
  await mapConcurrently(batches, CONCURRENT_CALLS, send);
}
