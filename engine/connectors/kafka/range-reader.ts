/** Fetches the record batches of the ranges that a task reads. */
import { MillraceError, retry, systemClock } from '../../connector.ts';
import { type Cluster, RETRY_PAUSES_MS } from './cluster.ts';
import { ThrottledError } from './failures.ts';
import type { Fetched } from './fetch.ts';
import { labelOf } from './partitions.ts';
import type { Range } from './ranges.ts';
import type { RecordBatch } from './record-batch.ts';

export interface RangeEvents {
  throttled(error: Error): void;
  /** The error to throw for records that are gone. */
  lost(loss: string): Error;
}

const MAX_FETCH_BYTES = 1024 * 1024;
/** How much of a task's later ranges is fetched along with an earlier one. */
const MAX_AHEAD_BYTES = 4 * 1024 * 1024;
/** A range's size leaves out the headers of its batches, and at worst each record has one. */
const BATCH_HEADER_BYTES = 64;
/** A batch that is larger than all that a quota allows at once is never sent. */
const MAX_THROTTLED_MS = 120_000;

/** The first batches of ranges whose turn has not come. They go with the task's splits. */
const fetchedAhead = new WeakMap<Range, RecordBatch[]>();

/** The batches that have records in the range. The next fetch runs while they are used. */
export async function* batchesOf(
  cluster: Cluster,
  range: Range,
  upcoming: () => Range[],
  events: RangeEvents,
): AsyncGenerator<RecordBatch> {
  if (range.bytes === 0) return;
  cluster.metadata.restore(range.found);
  if (!fetchedAhead.has(range)) await fetchAhead(cluster, [range, ...upcoming()]);
  let batches = fetchedAhead.get(range) ?? [];
  fetchedAhead.delete(range);
  for (;;) {
    const reached = batches.at(-1)?.endOffset ?? range.from;
    const next = reached < range.until ? fetchSome(cluster, range, reached, events) : undefined;
    // It is awaited in its turn, unless a record's error has ended the read.
    next?.catch(() => {});
    yield* batches.filter(({ hasRecords, firstOffset }) => hasRecords && firstOffset < range.until);
    if (!next) return;
    batches = await next;
  }
}

function requestFor(range: Range, offset: number) {
  const offsets = range.until - offset;
  const bytes = offsets * ((1.25 * range.bytes) / (range.until - range.from) + BATCH_HEADER_BYTES);
  return { ...range, range, offset, maxBytes: Math.min(bytes, MAX_FETCH_BYTES) };
}

/** One fetch from each leader, for as many of the ranges as fit. A range that gets nothing asks again in its turn. */
async function fetchAhead(cluster: Cluster, ranges: Range[]): Promise<void> {
  let room = MAX_AHEAD_BYTES;
  const requests = ranges
    .filter((range) => range.bytes > 0 && !fetchedAhead.has(range))
    .map((range) => requestFor(range, range.from))
    .filter(({ maxBytes }) => (room -= maxBytes) >= 0);
  if (requests.length < 2) return;
  for await (const [{ range }, fetched] of cluster.fetch(requests)) {
    fetchedAhead.set(range, Array.isArray(fetched) ? fetched : []);
  }
}

function fetchSome(cluster: Cluster, range: Range, offset: number, events: RangeEvents): Promise<RecordBatch[]> {
  const label = labelOf(range);
  const giveUpAt = systemClock.now() + MAX_THROTTLED_MS;
  let failures = 0;
  let wasGone = false;
  const request = requestFor(range, offset);
  const attempt = async () => {
    let fetched: Fetched = [];
    // A range that is larger than it was thought to be must not be read a batch at a time.
    const maxBytes = offset === range.from ? request.maxBytes : Math.max(request.maxBytes, MAX_FETCH_BYTES / 4);
    for await ([, fetched] of cluster.fetch([{ ...request, maxBytes }]));
    if (Array.isArray(fetched) && fetched.length > 0) return fetched;
    if (fetched instanceof ThrottledError) {
      events.throttled(fetched);
      throw fetched;
    }
    // The leader may have been replaced, so a loss is believed only when the leaders have been looked up again.
    if (fetched === 'gone' && wasGone)
      throw events.lost(`Offset ${offset} of ${label} was deleted before it was read.`);
    wasGone ||= fetched === 'gone';
    const why =
      fetched instanceof Error ? fetched.message : `It gives no records before offset ${range.until}. Try again.`;
    throw new MillraceError('transient', `Cannot read ${label}. ${why}`);
  };
  const pause = (_: number, error: unknown) => {
    if (!(error instanceof ThrottledError)) return RETRY_PAUSES_MS[failures++];
    // The connection itself waits for as long as the broker asked.
    return systemClock.now() < giveUpAt ? 0 : undefined;
  };
  return retry(attempt, { clock: systemClock, pause });
}
