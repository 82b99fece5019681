/** What a range of a stage's partitions reads. It sizes the fan-out, and keeps each task's payload to its own share. */
import { firstWhere } from '../sorted.ts';
import type { BatchPlan } from './batch-plan.ts';
import type { Exchange, Root } from './dataset.ts';
import type { BatchFacts } from './facts.ts';
import { type MapOutput, sliceOutput, type Work } from './task.ts';
import { isRememberedId } from './timeline.ts';

/** Stored data is compressed about this much. */
export const EXPANSION = 4;

/** Those that may hold keys of `partition` of `count`. They are in order of partition, of which they had `theirs`. */
export function overlapping<T extends { partition: number }>(
  items: T[],
  theirs: number,
  partition: number,
  count: number,
): T[] {
  return items.slice(
    firstWhere(items, (item) => (item.partition + 1) * count > partition * theirs),
    firstWhere(items, (item) => item.partition * count >= (partition + 1) * theirs),
  );
}

/** The buckets of an exchange that partitions `from` up to `to` of a root read. */
function bucketsOf(root: Root, exchange: Exchange, from: number, to: number): [from: number, to: number] {
  if (root.kind === 'action') return [0, exchange.partitions];
  return exchange.by === 'all' ? [0, 1] : [from, to];
}

export function totalLength(items: readonly { length: number }[]): number {
  return items.reduce((sum, item) => sum + item.length, 0);
}

/** About how many bytes a stage works through, given the shuffles written so far. */
export function stageBytes(plan: BatchPlan, root: Root, shuffles: readonly MapOutput[]): number {
  const inputs = new Set(root.inputs.map((exchange) => plan.exchanges.get(exchange)));
  const shuffled = totalLength(shuffles.filter(({ exchange }) => inputs.has(exchange)).map(({ data }) => data));
  switch (root.kind) {
    case 'source':
      return root.splits.reduce((sum, { bytes }) => sum + bytes, 0);
    case 'stored':
      return totalLength(root.chunks.flat()) * EXPANSION;
    case 'stateful': {
      const isSideRead = plan.edges.get(root)!.some((edge) => 'child' in edge && edge.child.kind === 'side');
      return shuffled + root.work.bytes + (isSideRead ? root.work.sideBytes : 0);
    }
    default:
      return shuffled;
  }
}

export function shufflesFor(plan: BatchPlan, work: readonly Work[], shuffles: readonly MapOutput[]): MapOutput[] {
  return work.flatMap(({ stage, from, to }) => {
    const root = plan.roots[stage]!;
    return root.inputs.flatMap((exchange) => {
      const id = plan.exchanges.get(exchange);
      const [first, end] = bucketsOf(root, exchange, from, to);
      return shuffles.flatMap((output) => (output.exchange === id && sliceOutput(output, first, end)) || []);
    });
  });
}

function readsOf(root: Root, partition: number): unknown[] {
  switch (root.kind) {
    case 'source':
      return [root.splits[partition]];
    case 'stored':
      return root.chunks[partition]!;
    case 'stateful':
      return root.work.reads(partition);
    default:
      return [];
  }
}

/** The facts without the splits, shards, panes and parts that this work does not read. They still give the same plan. */
export function factsFor({ facts, roots, stateful }: BatchPlan, work: readonly Work[]): BatchFacts {
  const needed = new Set<unknown>();
  for (const { stage, from, to } of work) {
    for (let partition = from; partition < to; partition++) {
      for (const read of readsOf(roots[stage]!, partition)) needed.add(read);
    }
  }
  const inputs: BatchFacts['inputs'] = new Map();
  for (const [id, { splits, details, backlog, waiting }] of facts.inputs) {
    inputs.set(id, {
      details,
      backlog,
      waiting,
      splits: splits.map((split) => (needed.has(split) ? split : { split: 0, bytes: 0 })),
    });
  }
  const stores: BatchFacts['stores'] = new Map();
  for (const [id, store] of facts.stores) {
    // Any callback may slice what is remembered.
    const share = isRememberedId(id) ? store : stateful.get(id)?.narrow(needed);
    if (share) stores.set(id, share);
  }
  return { ...facts, inputs, stores };
}
