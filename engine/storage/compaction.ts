import type { Segment } from './records.ts';

const FAN_IN = 8;
/** Large batches would otherwise rewrite the base every other time. */
const LEAST_DELTAS = 4;

const tierOf = (entries: number) => Math.floor(Math.log2(Math.max(entries, 1)) / Math.log2(FAN_IN));

/**
 * How many of the segments stay when `fresh` entries are written; the rest are merged into the new one.
 *
 * Deltas merge eight of a size at a time, and the base is rewritten once they come to half of it. So an entry is
 * written only a few times however large the state is, and a cold start reads at most seven deltas of each size.
 */
export function segmentsToKeep(segments: readonly Segment[], fresh: number): number {
  const [base, ...deltas] = segments;
  if (!base || fresh * 2 >= base.entries) return 0;
  const changes = deltas.reduce((sum, delta) => sum + delta.entries, fresh);
  if (deltas.length >= LEAST_DELTAS && changes * 2 >= base.entries) return 0;

  let merged = fresh;
  for (;;) {
    const tier = tierOf(merged);
    const isSmaller = deltas.length > 0 && tierOf(deltas.at(-1)!.entries) < tier;
    const peers = deltas.length - 1 - deltas.findLastIndex((delta) => tierOf(delta.entries) !== tier);
    if (!isSmaller && peers < FAN_IN - 1) return 1 + deltas.length;
    for (const delta of deltas.splice(isSmaller ? -1 : -peers)) merged += delta.entries;
  }
}
