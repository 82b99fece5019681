/**
 * `withEventTime`: gives each record its time, and keeps the stream's mark. The mark follows the greatest time seen, but
 * only as far as the input that is still waiting allows.
 */
import { types } from 'node:util';
import type { Job } from '../../compute/job.ts';
import { refusePromise } from '../../compute/record-errors.ts';
import { operatorStep } from '../../compute/stateful.ts';
import { type Callback, type Consumer, narrow } from '../../plan/dataset.ts';
import type { SourceFacts } from '../../plan/facts.ts';
import type { StatefulBatch, StatefulPlan, StatefulSpec } from '../../plan/stream-node.ts';
import type { Sighting } from '../../plan/task.ts';
import type { HeldSource, MarkStore } from '../../storage/records.ts';

export interface MarkSettings {
  timeOf: Callback;
  delay: number;
  idleAfter: number | undefined;
  maxAhead: number;
  ordered: boolean;
}

export interface MarkPlan extends StatefulPlan {
  /** The mark once the batch's records have been seen. */
  markAfter(sightings: readonly Sighting[]): number;
}

/** The furthest that a `Date` goes. */
const MAX_TIME = 8.64e15;
/** Past this, a batch waits for the next one's backlog too, which keeps the head small. */
const MAX_WAITING_BATCHES = 8;

export function markSpec(settings: MarkSettings): StatefulSpec {
  return {
    kind: 'stateful',
    mark: settings,
    plan(batch): MarkPlan {
      const before = batch.store as MarkStore | undefined;
      const after = (sightings: readonly Sighting[]) =>
        storeAfter(
          settings,
          batch,
          sightings.filter(({ id }) => id === batch.id),
        );
      return {
        output: narrow(
          batch.parents[0]!,
          operatorStep(batch.label, (next, job) => timeRecords(settings, batch, next, job)),
        ),
        goal: undefined,
        // A backlog may turn out to have ended only at the next cut.
        isUnfinished: before?.held !== undefined && after([]).held === undefined,
        narrow: () => before,
        storeAfter: (results) => after(results?.sightings ?? []),
        markAfter: (sightings) => after(sightings).mark,
      };
    },
  };
}

/** Milliseconds from what a callback gave as a time. */
export function toTime(given: unknown): number {
  const time = types.isDate(given) ? given.getTime() : given;
  if (typeof time === 'number' && Math.abs(time) <= MAX_TIME) return time;
  const shown =
    types.isDate(given) || typeof given === 'number' ? String(given) : given === null ? 'null' : typeof given;
  throw new TypeError(`a time must be milliseconds or a Date, not ${shown}. For a text, use Date.parse`);
}

function timeRecords({ timeOf, maxAhead }: MarkSettings, batch: StatefulBatch, next: Consumer, job: Job): Consumer {
  const { id, label, clock } = batch;
  const latest = clock.isReal ? clock.cutAt : Infinity;
  let seen: Sighting | undefined;
  return {
    push(record) {
      let time;
      try {
        const given = timeOf(record);
        refusePromise(label, given);
        time = toTime(given);
      } catch (error) {
        return job.errors.fail(label, record, error);
      }
      if (time > latest + maxAhead) {
        return job.errors.leaveOut(
          label,
          record,
          `its time, ${time}, is more than maxAhead (${maxAhead} ms) ahead of the clock`,
        );
      }
      if (!seen || seen.lane !== job.lane)
        job.results.sightings.push((seen = { id, lane: job.lane, greatest: -Infinity }));
      if (time > seen.greatest) seen.greatest = Math.min(time, latest);

      // Another branch of the stage may go on with the time that its records had.
      const outer = job.eventTime;
      job.eventTime = time;
      next.push(record);
      job.eventTime = outer;
    },
    end: () => next.end(),
  };
}

function storeAfter(settings: MarkSettings, batch: StatefulBatch, sightings: readonly Sighting[]): MarkStore {
  const { delay, idleAfter = Infinity, ordered } = settings;
  const { cutAt } = batch.clock;
  const before = (batch.store as MarkStore | undefined) ?? {
    kind: 'mark',
    mark: -Infinity,
    greatest: -Infinity,
    activeAt: cutAt,
    cutAt,
  };
  const sources = [...batch.sources()];
  // A missed time has asked the sources nothing.
  if (sources.some(([, facts]) => !facts)) return { ...before, greatest: greatestOf(sightings, before.greatest) };

  const greatest = greatestOf(sightings, before.greatest);
  const waiting = sources.filter(([, facts]) => facts!.backlog ?? facts!.waiting);
  const held = new Map(
    (ordered ? [] : waiting).map(([id, facts]) => {
      const own = sightings.filter(({ lane }) => lane?.source === id);
      return [id, heldAfter(before.held?.get(id), facts!, own, greatest)];
    }),
  );
  const settled = Math.min(greatest, ...[...held.values()].map(({ upTo }) => upTo));

  const activeAt = sightings.length > 0 || waiting.length > 0 ? cutAt : Math.min(before.activeAt, cutAt);
  // One empty cut after downtime does not show that nothing came meanwhile.
  const quietUntil = Math.min(cutAt, before.cutAt + 2 * batch.slide);
  const reached = quietUntil - activeAt >= idleAfter ? Math.max(settled, quietUntil) : settled;
  const mark = Math.max(before.mark, Math.floor(reached - delay));
  return { kind: 'mark', mark, greatest, activeAt, cutAt, ...(held.size > 0 && { held }) };
}

function greatestOf(sightings: readonly Sighting[], least = -Infinity): number {
  return sightings.reduce((most, { greatest }) => Math.max(most, greatest), least);
}

/** How far a source with input waiting lets the mark go. */
function heldAfter(
  before: HeldSource | undefined,
  { waiting }: SourceFacts,
  sightings: readonly Sighting[],
  greatest: number,
): HeldSource {
  const { upTo = -Infinity, partitions: known, batches: earlier = [] } = before ?? {};
  if (!waiting) return { ...before, upTo };

  if ('partitions' in waiting) {
    const partitions = new Map(waiting.partitions.map((name) => [name, known?.get(name) ?? -Infinity]));
    for (const { lane, greatest: time } of sightings) {
      if (time > (partitions.get(lane!.partition) ?? Infinity)) partitions.set(lane!.partition, time);
    }
    return { upTo: [...partitions.values()].reduce((least, time) => Math.min(least, time), greatest), partitions };
  }

  const read = earlier.filter(([until]) => until <= waiting.read);
  const batches = earlier
    .filter(([until]) => until > waiting.read && until < waiting.until)
    .slice(0, MAX_WAITING_BATCHES - 1);
  return { upTo: Math.max(upTo, ...read.map(([, time]) => time)), batches: [...batches, [waiting.until, greatest]] };
}
