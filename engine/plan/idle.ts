import type { Shard } from '../storage/records.ts';
import type { BatchPlan } from './batch-plan.ts';
import { type Dataset, type MapStateSpec, parentsOf, type Step } from './dataset.ts';
import { panesRead } from './panes.ts';

/** Whether the batch can give no record, change no state and call no effect, so that it needs no compute. */
export function isIdle({ goals, facts }: BatchPlan): boolean {
  const known = new Map<Dataset, boolean>();

  const isActive = (dataset: Dataset): boolean => {
    if (!known.has(dataset)) known.set(dataset, dataset.partitions > 0 && decide(dataset));
    return known.get(dataset)!;
  };

  const decide = (dataset: Dataset): boolean => {
    const parents = parentsOf(dataset);
    if (dataset.kind === 'shuffled' && dataset.into === 'join') return parents.every(isActive);
    return parents.some(isActive) || isActiveAlone(dataset, facts.time);
  };

  return !goals.some(
    ({ dataset, terminal }) => isActive(dataset) || (terminal?.kind === 'foreachPartition' && dataset.partitions > 0),
  );
}

export function hasTimeoutsDue(shard: Shard, { timeout }: MapStateSpec, time: number): boolean {
  return timeout !== undefined && shard.oldest < time - timeout;
}

/** Whether it may do something even when its parents give nothing. */
function isActiveAlone(dataset: Dataset, time: number): boolean {
  switch (dataset.kind) {
    case 'source':
      return dataset.splits.some((split) => split.bytes > 0);
    case 'static':
    case 'action':
      return true;
    case 'literal':
      return dataset.records.length > 0;
    case 'stored':
      return dataset.chunks.some((chunks) => chunks.length > 0);
    case 'narrow':
      return speaksUnasked(dataset.step);
    case 'updateState':
      return Boolean(dataset.store?.shards.length);
    case 'mapState':
      return dataset.store?.shards.some((shard) => hasTimeoutsDue(shard, dataset.spec, time)) ?? false;
    case 'snapshots':
      return dataset.parent.kind === 'mapState' && Boolean(dataset.parent.store?.shards.length);
    case 'keyedWindow':
      return dataset.step.fires && panesRead(dataset.step).some((pane) => pane.parts.length > 0);
    default:
      return false;
  }
}

function speaksUnasked(step: Step): boolean {
  return step.op === 'orElse' || (step.op === 'mapPartitions' && !step.quiet);
}
