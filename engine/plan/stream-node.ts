/** One stream of a graph, and how its kind of operator is planned. */
import type { Source } from '../contract/source.ts';
import type { Store } from '../storage/records.ts';
import type { Dataset } from './dataset.ts';
import type { BatchClock, SourceFacts } from './facts.ts';
import type { Goal } from './stages.ts';
import type { Results } from './task.ts';

export interface StreamNode {
  /** The method that the user called. */
  name: string;
  /** It is due at each multiple of this since the epoch. */
  slide: number;
  parents: StreamNode[];
  spec: StreamSpec;
  /** The user's own callback, if it has one. */
  callback?: unknown;
  requestedId?: string;
}

type StreamSpec =
  | { kind: 'source'; source: Source }
  | { kind: 'derived'; derive: (parents: Dataset[], time: number) => Dataset }
  /** The second output of its parent, a stateful operator. */
  | { kind: 'side' }
  | StatefulSpec;

/** What the core knows of an operator that stores something. Each is one file in engine/operators. */
export interface StatefulSpec {
  kind: 'stateful';
  /** Follows its name in the stored description, which new code must match. So the wording is fixed. */
  settings?: string;
  /** The length of a window, which has to fire at missed times too. */
  windowLength?: number;
  /** For how long a record goes on mattering, if not for ever. */
  horizon?: number;
  /** How often its windows close, if they do so together. */
  period?: number;
  /** A `withEventTime` has it. */
  mark?: { delay: number; idleAfter: number | undefined; timeOf: (record: unknown) => unknown };
  /** An event-time operator has it: the streams whose marks make its watermark, and what it holds back until then. */
  watermark?: { marks: readonly StreamNode[]; holds: 'windows' | 'results' | 'nothing' };
  /** It is called for each batch time at which the parents are due, and is pure. */
  plan(batch: StatefulBatch): StatefulPlan;
}

export interface StatefulBatch {
  id: string;
  label: string;
  time: number;
  slide: number;
  parents: Dataset[];
  store: Store | undefined;
  clock: BatchClock;
  /** By id, the sources that lead to it. They have no facts at a time that takes no input. */
  sources(): Map<string, SourceFacts | undefined>;
  /** The plan of an operator upstream. */
  planOf(stream: StreamNode): StatefulPlan;
}

export interface StatefulPlan {
  /** Its records, at a time when it is due. */
  output: Dataset;
  /** What must be computed even if nothing reads those. */
  goal: Goal | undefined;
  /** A drain may not end before this batch, though it has no input. */
  isUnfinished?: boolean;
  /** The store, with only the pieces that a task reads. It must still give the same plan. */
  narrow(needed: ReadonlySet<unknown>): Store | undefined;
  /** What to commit. `results` is absent for an idle batch. */
  storeAfter(results: Results | undefined): Store | undefined;
}

/** The streams and all that lead to them, nearest first. */
export function withUpstream(streams: Iterable<StreamNode>): Set<StreamNode> {
  const reached = new Set(streams);
  for (const { parents } of reached) for (const parent of parents) reached.add(parent);
  return reached;
}
