/** The map side of an event-time window: a key's records that must end up in the same windows are combined at once. */
import type { Job } from '../../compute/job.ts';
import { Merger } from '../../compute/merger.ts';
import { refusePromise } from '../../compute/record-errors.ts';
import { type Combining, openCombining } from '../../compute/combining.ts';
import type { Combiner, Consumer } from '../../plan/dataset.ts';
import { copyRecord } from '../../storage/copy.ts';
import type { Moment, Timed } from './timed-operator.ts';

/** Some records of one key: the times of the earliest and the latest, and their combined value. */
export type Span = [first: number, last: number, value: unknown];
/** A record that may be late travels as it is. */
export type WindowInput = Span | Timed;

/** Records of one number are combined. `none` is for a time that no window holds. */
export type GroupOf = (time: number) => number | 'alone' | 'none';

const MAX_HELD = 200_000;
/** What a group's table costs, in keys. */
const GROUP_WEIGHT = 4;

export const isSpan = (input: WindowInput): input is Span => input.length === 3;

export function combineByGroup(
  combiner: Combiner,
  groupOf: GroupOf,
  next: Consumer,
  job: Job,
  label: string,
): Consumer {
  const spans = overSpans(combiner, label);
  const groups = new Map<number, Combining>();
  let held = 0;
  const release = () => {
    for (const combining of groups.values()) {
      const { keys, values } = combining.withoutBadValues();
      for (let slot = 0; slot < keys.length; slot++) next.push([keys[slot], values[slot]]);
    }
    groups.clear();
    held = 0;
  };
  const drain = () => (held >= MAX_HELD ? release() : undefined);
  job.drains.add(drain);

  return {
    push(record) {
      if (!job.errors.isPair(label, record)) return;
      const time = job.eventTime;
      const group = groupOf(time);
      if (group === 'alone') next.push([record[0], [time, record[1]] satisfies Timed]);
      if (typeof group !== 'number') return;
      let combining = groups.get(group);
      if (!combining) {
        groups.set(group, (combining = openCombining(label, spans, job.errors)));
        held += GROUP_WEIGHT;
      }
      const { keys } = combining.table;
      held -= keys.length;
      combining.add(record[0], [time, time, record[1]] satisfies Span);
      held += keys.length;
    },
    end() {
      job.drains.delete(drain);
      release();
      return next.end();
    },
  };
}

function overSpans({ create = copyRecord, add, merge }: Combiner, label: string): Combiner {
  const widening = (combine: Combiner['add']) => (into: unknown, more: unknown) => {
    const [span, other] = [into as Span, more as Span];
    refusePromise(label, (span[2] = combine(span[2], other[2])));
    if (other[0] < span[0]) span[0] = other[0];
    if (other[1] > span[1]) span[1] = other[1];
    return span;
  };
  return {
    create: (span) => [(span as Span)[0], (span as Span)[1], create((span as Span)[2])],
    add: widening(add),
    merge: widening(merge),
    shown: (span) => (span as Span)[2],
  };
}

/** Merges two of a key's combined values, and may change the first. What is stored cannot be set aside. */
export function mergerOf({ job, label }: Moment, { merge }: Combiner): Merger {
  return new Merger(label, merge, (record, error) => job.errors.haltInDoubt(label, { record, error }));
}
