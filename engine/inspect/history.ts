import { mapConcurrently } from '../concurrently.ts';
import { decodeValue } from '../storage/frames.ts';
import { HISTORY_LENGTH, HISTORY_SPACE, historyKey } from '../storage/names.ts';
import type { Table } from '../storage/ports.ts';
import type { BatchInfo, Head } from '../storage/records.ts';

/** A listing is billed by the size of the whole ring, which is about that of this many single reads. */
const MAX_SINGLE_READS = 30;
const CONCURRENT_READS = 8;

/** The batches up to the head's that the ring still holds, oldest first. Those already `known` are not read again. */
export async function readHistory(table: Table, head: Head, known: readonly BatchInfo[] = []): Promise<BatchInfo[]> {
  const newest = known.at(-1) ?? { batch: 0, time: 0 };
  const isSameRun = newest.batch < head.batch || (newest.batch === head.batch && newest.time === head.time);
  // Otherwise the data was deleted, and the pipeline has begun again.
  const kept = isSameRun ? known.filter(({ batch }) => batch > head.batch - HISTORY_LENGTH) : [];
  return [...kept, ...(await readBetween(table, kept.at(-1)?.batch ?? 0, head.batch))];
}

async function readBetween(table: Table, after: number, latest: number): Promise<BatchInfo[]> {
  const first = Math.max(after, latest - HISTORY_LENGTH) + 1;
  const count = Math.max(0, latest - first + 1);
  const items: ({ value: Uint8Array } | undefined)[] = [];
  if (count > MAX_SINGLE_READS) {
    for await (const item of table.list(HISTORY_SPACE)) items.push(item);
  } else {
    const keys = Array.from({ length: count }, (_, index) => historyKey(first + index));
    items.push(...(await mapConcurrently(keys, CONCURRENT_READS, (key) => table.get(key))));
  }
  // History is written after the commit, so a slot may still hold a batch of the ring's last round.
  return items
    .flatMap((item) => (item ? [decodeValue(item.value, 'A record of the batch history') as BatchInfo] : []))
    .filter(({ batch }) => batch >= first && batch <= latest)
    .sort((a, b) => a.batch - b.batch);
}
