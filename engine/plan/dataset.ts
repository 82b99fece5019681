/** One batch's work as plain data: what an RDD is underneath. A `label` is the operator that errors name. */
import type { Callback } from '../contract/checks.ts';
import type { FileFormat } from '../contract/file-format.ts';
import type { Source, StaticInput } from '../contract/source.ts';
import type { BlobRef } from '../storage/blobs.ts';
import type { Columns, PlannedInput, StoredTable } from '../storage/records.ts';

export type { Callback };

/** Frames that are at hand, or stored. */
export type Chunk = Uint8Array | BlobRef;

export type Step = { label: string } & (
  | { op: 'map' | 'flatMap' | 'filter' | 'mapValues' | 'flatMapValues'; fn: Callback }
  /** A `quiet` function gives nothing when given nothing, so an empty batch need not call it. */
  | { op: 'mapPartitions'; fn: Callback; quiet: boolean }
  /** Gives `[null, count]` for a partition that has records. */
  | { op: 'count' }
  | { op: 'orElse'; value: unknown }
  /** One that a stateful operator brings along. Compute adds how to run it. */
  | { op: 'own' }
  /** A join that needs no shuffle, because every task can hold the static side. */
  | { op: 'lookup'; table: Dataset; keepUnmatched: boolean }
);

export interface Combiner {
  /** Absent when a key's first value is its first result. */
  create?: Callback;
  add: Callback;
  merge: Callback;
  /** The user's part of a value that an operator has wrapped, for errors and dead letters. */
  shown?: Callback;
}

/** How records cross from one stage to the next. */
type Routing =
  /** By key, as `key, combined value`. */
  | { by: 'combine'; combiner: Combiner }
  /** By key, as `key, runs of values`. */
  | { by: 'group' }
  /** By key, as `key, value`, in input order. */
  | { by: 'key' }
  /** Whole records: to the same partition, to each in turn, to all, or as a record `[partition, record]` says. */
  | { by: 'same' | 'turns' | 'all' | 'address' };

export type Exchange = Routing & { label: string; parent: Dataset; partitions: number };

export type JoinKind = 'cogroup' | 'join' | 'leftOuterJoin' | 'rightOuterJoin' | 'fullOuterJoin';

/** What the planner asks of a stage that begins at such an operator. Compute adds how to run it. */
export interface StatefulWork {
  /** Whether it may do something even when its parents give nothing. */
  isActiveAlone: boolean;
  /** About how many stored bytes it works through. */
  bytes: number;
  /** The same for its side output, if that is read. With 0, that gives nothing unless the stage is active. */
  sideBytes: number;
  /** The pieces of its store that a partition reads. */
  reads(partition: number): unknown[];
}

/** A data set at which a stage begins. */
export type Root = { label: string; partitions: number; inputs: Exchange[] } & (
  | { kind: 'source'; id: string; source: Source; splits: PlannedInput['splits']; details: unknown }
  | { kind: 'static'; input: StaticInput }
  | { kind: 'literal'; records: readonly unknown[] }
  | { kind: 'stored'; chunks: Chunk[][]; details?: unknown }
  | { kind: 'shuffled'; into: 'records' | 'keys' | JoinKind }
  /** Maps its second input's records with what `prepare` makes of all its first input's, once in each task. */
  | { kind: 'broadcast'; prepare: (shared: unknown[]) => (record: unknown) => unknown }
  | { kind: 'stateful'; id: string; work: StatefulWork }
  /** One task that hands its whole input to the `foreachRDD` callback of an output. */
  | { kind: 'action'; output: number; run: (dataset: Dataset, time: number) => unknown }
);

export type RootOf<Kind extends Root['kind']> = Extract<Root, { kind: Kind }>;

export type Dataset =
  | Root
  | { kind: 'narrow'; partitions: number; parent: Dataset; step: Step }
  | { kind: 'union'; partitions: number; parents: Dataset[] }
  /** The second output of a stateful root. */
  | { kind: 'side'; partitions: number; parent: Dataset };

/** Takes one partition's records. */
export interface Consumer {
  push: (record: unknown) => void;
  end(): void | Promise<void>;
}

export type Push = Consumer['push'];

export interface TableSpec extends Omit<StoredTable, 'columns'> {
  /** It ends in a slash. */
  folder: string;
  schema: Columns | undefined;
}

/** Where records leave a stage. `output` is an index into the pipeline's outputs. */
export type Terminal = { label: string } & (
  | { kind: 'exchange'; exchange: Exchange }
  | { kind: 'pane'; id: string; lifetime: number }
  | { kind: 'print'; output: number; limit: number }
  | { kind: 'files'; output: number; format: FileFormat }
  | { kind: 'table'; output: number; table: TableSpec; stored: Columns | undefined }
  | { kind: 'sink'; output: number }
  | { kind: 'foreachPartition'; output: number; fn: Callback }
  /** An action's, which never leaves its process. */
  | { kind: 'visit'; open: (partition: number) => Consumer }
);

export function parentsOf(dataset: Dataset): Dataset[] {
  if ('parent' in dataset) return [dataset.parent];
  return dataset.kind === 'union' ? dataset.parents : dataset.inputs.map((input) => input.parent);
}

/** The data set and all that it is made from. */
export function lineageOf(dataset: Dataset): Dataset[] {
  const reached = new Set([dataset]);
  for (const each of reached) {
    for (const parent of parentsOf(each)) reached.add(parent);
    if (each.kind === 'narrow' && each.step.op === 'lookup') reached.add(each.step.table);
  }
  return [...reached];
}

/** Whether it owes nothing to any stream. */
export function isStatic(dataset: Dataset): boolean {
  const kinds = ['literal', 'static', 'narrow', 'union', 'shuffled', 'broadcast'];
  return lineageOf(dataset).every(({ kind }) => kinds.includes(kind));
}

export function labelOf(dataset: Dataset): string {
  if (dataset.kind === 'narrow') return dataset.step.label;
  return 'label' in dataset ? dataset.label : dataset.kind;
}

export function narrow(parent: Dataset, step: Step): Dataset {
  return { kind: 'narrow', partitions: parent.partitions, parent, step };
}

export function union(parents: Dataset[]): Dataset {
  return { kind: 'union', partitions: parents.reduce((sum, parent) => sum + parent.partitions, 0), parents };
}

export function stored(label: string, chunks: Chunk[][]): RootOf<'stored'> {
  return { kind: 'stored', label, partitions: chunks.length, inputs: [], chunks };
}

export function shuffled(into: RootOf<'shuffled'>['into'], ...inputs: [Exchange, ...Exchange[]]): Dataset {
  return { kind: 'shuffled', label: inputs[0].label, partitions: inputs[0].partitions, inputs, into };
}

/** The bounds of slice `index` of `count`, as Spark's `parallelize` cuts. */
export function sliceBounds(length: number, index: number, count: number): [from: number, to: number] {
  return [Math.floor((index * length) / count), Math.floor(((index + 1) * length) / count)];
}
