/** Which batch comes next: the time that the clock calls for, and the missed times to run on the way to it. */
import type { Head, Manifest } from '../storage/records.ts';
import type { Pipeline } from './graph.ts';
import type { StreamNode } from './stream-node.ts';

export interface DueBatch {
  time: number;
  takesInput: boolean;
}

/** Clocks that differ by less than this only disagree, and are waited for. */
export const CLOCK_SKEW_MS = 5000;
/** While batch times are ahead of the clock, one tick in this many is skipped, so that the clock catches up. */
const TICKS_PER_SKIP = 10;
/** A longer lead would take months to lose, and every window would be a tenth too long meanwhile. */
const LONGEST_LEAD_TO_LOSE_MS = 7 * 24 * 3_600_000;
/** The longest that input waits for firings which show no new record. */
const MAX_CATCH_UP_MS = 30_000;

export function floorTo(time: number, step: number): number {
  return Math.floor(time / step) * step;
}

/** The time to reach now. Batch times only rise, so those that have got ahead of the clock go on at its pace. */
export function latestTime(head: Head, batchInterval: number, now: number, { drain = false } = {}): number {
  const tick = floorTo(now, batchInterval);
  if (head.time === undefined || tick > head.time) return tick;
  const next = floorTo(head.time, batchInterval) + batchInterval;
  if (drain) return next;
  const lead = head.time - now;
  const lastTick = head.tick ?? head.time;
  const isNewTick = tick > lastTick || now < lastTick - CLOCK_SKEW_MS;
  const isSkipped = lead <= LONGEST_LEAD_TO_LOSE_MS && (tick / batchInterval) % TICKS_PER_SKIP === 0;
  return lead > CLOCK_SKEW_MS && isNewTick && !isSkipped ? next : head.time;
}

/**
 * The next batch on the way to the time `latest`. Missed times take no input, so that waiting input gets a true time.
 * They may hold it up for only so long: past that, firings that would show no new record are left out, and past twice
 * that, the rest take input too.
 */
export function nextBatch(pipeline: Pipeline, head: Head, manifest: Manifest, latest: number): DueBatch | undefined {
  const { time, inputTime = time } = head;
  if (time === undefined || inputTime === undefined) return { time: latest, takesInput: true };
  if (time >= latest) return undefined;

  let missed = Infinity;
  for (const { slide, newest, reach } of windowsWithData(pipeline, manifest)) {
    const lastFiring = floorTo(time, slide);
    // State and counts give records even with no input, so a window after them never empties.
    const showsInput = lastFiring + slide <= inputTime + reach;
    if (newest > lastFiring || (showsInput && !isOverdue(head, 1))) missed = Math.min(missed, lastFiring + slide);
  }
  return missed < latest ? { time: missed, takesInput: isOverdue(head, 2) } : { time: latest, takesInput: true };
}

/** Whether missed times have taken that many times too long: over half the time that they made up, or over the limit. */
function isOverdue({ time = 0, inputTime = time, catchUp = 0 }: Head, times: number): boolean {
  return catchUp > times * Math.min((time - inputTime) / 2, MAX_CATCH_UP_MS);
}

/** What the head says of time once the batch has committed. It ran in the clock's `tick`, and took `elapsed`. */
export function timesAfter(
  head: Head,
  batch: DueBatch & { isLast: boolean },
  tick: number,
  elapsed: number,
): Partial<Head> {
  const { time, takesInput, isLast } = batch;
  // The first batch after downtime starts cold, and says little of the pace.
  const isTimed = takesInput ? !isLast && isOverdue(head, 2) : head.time !== head.inputTime;
  return {
    time,
    tick: tick < time ? tick : undefined,
    inputTime: takesInput ? time : head.inputTime,
    catchUp: isTimed ? Math.round((head.catchUp ?? 0) + elapsed) : undefined,
  };
}

/** `newest` is the last batch time of which it holds records. `reach` is how long after its batch input can show in it. */
function* windowsWithData({ streams, ids }: Pipeline, { stores }: Manifest) {
  const reaches = new Map<StreamNode, number>();
  for (const stream of streams) {
    const { spec, slide, parents } = stream;
    const length = spec.kind === 'stateful' ? spec.windowLength : undefined;
    const reach = Math.max(0, ...parents.map((parent) => reaches.get(parent)!)) + (length ? length + slide : 0);
    reaches.set(stream, reach);
    const store = length ? stores.get(ids.get(stream)!) : undefined;
    let newest = -Infinity;
    if (store?.kind === 'panes')
      for (const { last, parts } of store.panes) if (last > newest && parts.length > 0) newest = last;
    if (newest > -Infinity) yield { slide, reach, newest };
  }
}
