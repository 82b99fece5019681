/**
 * What the event-time operators share. Each keeps entries in the keyed store under the time at which they next need
 * attention, and says how one entry advances: by the batch's records for it, by the watermark, or by both at once.
 */
import type { Job } from '../../compute/job.ts';
import type { Consumer } from '../../plan/dataset.ts';
import type { StatefulSpec } from '../../plan/stream-node.ts';
import type { Pages } from './timed-list.ts';

/** Later than any time. An entry that is stored under it never falls due. */
export const NEVER = Number.MAX_SAFE_INTEGER;

/** A record as it crosses the shuffle, under its key. */
export type Timed = [time: number, value: unknown];

/** One partition's batch, as an operator sees it. */
export interface Moment {
  job: Job;
  label: string;
  /** The watermark before the batch's records, which decides what is late. */
  was: number;
  /** The watermark after them. All that is due before it must be dealt with. */
  now: number;
  emit: (record: unknown, time: number) => void;
  late: (record: unknown) => void;
  /** Notes that something due at this time has been dealt with, so that a flush raises the watermark past it. */
  pass: (time: number) => void;
}

/** An entry's key is the user's key, and then whatever tells its entries apart. */
export type EntryKey = [key: unknown, ...within: unknown[]];

/** `inputs` has a list for each parent, in input order. */
export interface Keeper<Kept, Input> {
  /** By default a key has one entry. */
  divide?(key: unknown, inputs: Input[][], visit: (key: EntryKey, inputs: Input[][]) => void): void;
  /** The pages that `advance` will take. */
  pagesOf?(kept: Kept, inputs: Input[][]): number[];
  /** What to keep, and the time before which it needs no attention. Only with `inputs` may that be earlier than `now`. */
  advance(key: EntryKey, kept: Kept | undefined, inputs: Input[][], pages: Pages): [Kept, due: number] | undefined;
  countOpen?(kept: Kept): number;
}

export interface TimedOperator<Kept = unknown, Input = Timed> {
  /** As in `StatefulSpec`. */
  settings?: string;
  horizon?: number;
  /** How often its windows close, if they do so together. */
  period?: number;
  /** What it holds back, which a flush then lets out. */
  holds: NonNullable<StatefulSpec['watermark']>['holds'];
  /** Turns records into pairs of a key and an `Input`. By default they are pairs, and are given their times. */
  route?: (next: Consumer, job: Job, label: string, was: number) => Consumer;
  keep(moment: Moment): Keeper<Kept, Input>;
}

/** Hands over the records that are late, and gives the rest. */
export function onTime({ was, late }: Moment, key: unknown, records: readonly Timed[] = []): Timed[] {
  for (const [time, value] of records) if (time < was) late([key, value]);
  return records.filter(([time]) => time >= was);
}
