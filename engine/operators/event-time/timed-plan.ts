/** Plans an event-time operator: its watermark is the least of the marks before it, and never falls. */
import type { Job } from '../../compute/job.ts';
import { operatorStep } from '../../compute/stateful.ts';
import { type Consumer, type Exchange, narrow } from '../../plan/dataset.ts';
import type { StatefulBatch, StatefulPlan, StatefulSpec, StreamNode } from '../../plan/stream-node.ts';
import type { Sighting } from '../../plan/task.ts';
import { hasKeys } from '../../state/shards.ts';
import type { StateStore } from '../../storage/records.ts';
import { planKeyed, sizesOf } from '../keyed-state.ts';
import type { MarkPlan } from './mark.ts';
import { NEVER, type Timed, type TimedOperator } from './timed-operator.ts';
import { runTimed } from './timed-stage.ts';

/** `marks` are the `withEventTime`s that its records come through. */
export function timedSpec<Kept, Input>(
  operator: TimedOperator<Kept, Input>,
  marks: readonly StreamNode[],
  partitions: number,
): StatefulSpec {
  const { settings, horizon, period, holds } = operator;
  const plan = (batch: StatefulBatch) =>
    planTimed(operator as TimedOperator<unknown, unknown>, batch, marks, partitions);
  return { kind: 'stateful', settings, horizon, period, watermark: { marks, holds }, plan };
}

function planTimed(
  operator: TimedOperator<unknown, unknown>,
  batch: StatefulBatch,
  marks: readonly StreamNode[],
  partitions: number,
): StatefulPlan {
  const { id, label, parents } = batch;
  const store = batch.store as StateStore | undefined;
  const { watermark: was = -Infinity, late = 0, open = 0 } = store?.progress ?? {};
  const upstream = marks.map((mark) => batch.planOf(mark) as MarkPlan);
  const risen = (sightings: readonly Sighting[]) =>
    Math.max(was, Math.min(...upstream.map((mark) => mark.markAfter(sightings))));
  const flushes = batch.clock.flushes && operator.holds !== 'nothing';
  const nowAfter = (sightings: readonly Sighting[]) => (flushes ? NEVER : risen(sightings));

  const withNoRecords = nowAfter([]);
  const isActiveAlone = store?.shards.some((shard) => hasKeys(shard) && shard.oldest < withNoRecords) ?? false;
  const route = (next: Consumer, job: Job) => (operator.route ?? withTimes)(next, job, label, was);
  const inputs = parents.map((parent): Exchange => ({
    by: 'key',
    label,
    parent: narrow(parent, operatorStep(label, route)),
    partitions,
  }));
  const { logs, due } = sizesOf(store);
  const keyed = planKeyed(batch, {
    partitions,
    inputs,
    isActiveAlone,
    bytes: logs + (isActiveAlone ? due : 0),
    sideBytes: 0,
    run: (turn) => runTimed(turn, operator, store, was, nowAfter(turn.job.sightings)),
  });
  return {
    ...keyed,
    isUnfinished: flushes && isActiveAlone,
    storeAfter(results) {
      const tallies = results?.tallies.filter((tally) => tally.id === id) ?? [];
      const progress = {
        watermark: tallies.reduce(
          (most, { passed }) => Math.max(most, Math.floor(passed) + 1),
          risen(results?.sightings ?? []),
        ),
        late: tallies.reduce((sum, tally) => sum + tally.late, late),
        open: tallies.reduce((sum, { opened }) => sum + opened, open),
      };
      return {
        kind: 'state',
        partitions,
        shards: [],
        ...(keyed.storeAfter(results) as StateStore | undefined),
        progress,
      };
    },
  };
}

function withTimes(next: Consumer, job: Job, label: string): Consumer {
  return {
    push(record) {
      if (job.errors.isPair(label, record)) next.push([record[0], [job.eventTime, record[1]] satisfies Timed]);
    },
    end: () => next.end(),
  };
}
