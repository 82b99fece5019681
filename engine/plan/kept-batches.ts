/** Keeps whole batches as panes, for a raw window and for `remember`. */
import type { Store } from '../storage/records.ts';
import { type Dataset, stored, union } from './dataset.ts';
import { afterStep, type PaneStep, partsByPartition } from './panes.ts';
import type { StatefulPlan } from './stream-node.ts';
import { inPartitionOrder, type Results } from './task.ts';

export function keepBatches(id: string, label: string, batch: Dataset, step: PaneStep, lifetime: number): StatefulPlan {
  return {
    get output() {
      return union([stored(label, step.earlier.flatMap(partsByPartition)), batch]);
    },
    goal: step.keeps[0] ? { dataset: batch, terminal: { kind: 'pane', label, id, lifetime } } : undefined,
    // A firing's panes are its partitions, which every task must count alike.
    narrow: (needed) => ({
      kind: 'panes',
      panes: step.earlier.map((pane) => ({ ...pane, parts: pane.parts.filter((part) => needed.has(part)) })),
    }),
    storeAfter: (results) =>
      results ? withWrittenPanes(id, step, batch.partitions, results) : { kind: 'panes', panes: step.survivors },
  };
}

export function withWrittenPanes(id: string, step: PaneStep, partitions: number, { panes }: Results): Store {
  const partsIn = (slot: number) =>
    inPartitionOrder(panes.filter((each) => each.id === id && each.slot === slot).map(({ part }) => part));
  return afterStep(step, partitions, partsIn);
}
