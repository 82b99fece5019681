/**
 * The schema of every record that the engine stores. Each is written as a frame, which carries the format version.
 * Times are milliseconds since the epoch.
 */
import type { ErrorReport } from '../errors.ts';
import type { BlobRef } from './blobs.ts';

/** The one mutable record. A batch commits by replacing it. Its tag is `<epoch>.<owner>.<write number>`. */
export interface Head {
  /** Rises with each lease. */
  epoch: number;
  /** When the present lease runs out. Absent when nobody holds one. */
  leasedUntil?: number;
  /** How many batches have committed. */
  batch: number;
  /** The time of the last of them. */
  time?: number;
  /** The time of the last that could take input, as batches that catch up on missed times do not. */
  inputTime?: number;
  /** The multiple of the interval that the clock had reached at the last batch, if that was before the batch's time. */
  tick?: number;
  /** While missed times are being run: how long they have taken, the first apart. */
  catchUp?: number;
  manifest: Box<Manifest>;
  /** The batch that has been cut and has not committed. */
  plan?: Box<OpenPlan>;
  /** Outputs that have committed, and may not have their final names yet, or have reached their sinks. */
  unpublished?: Box<Unpublished[]>;
  /** Made up when records are first committed for a sink. A restore does not bring it along. */
  incarnation?: string;
  /** How many records sinks have rejected that no batch's report has counted yet. */
  rejected?: number;
  rates: Map<string, RateState>;
  overhead?: Overhead;
  /** Why the last try failed, until a batch commits. */
  failure?: Failure;
}

/** A value in the head, or in a blob when it would make every write of the head dear. */
export type Box<T> = { value: T } | { ref: BlobRef };

interface Failure {
  at: number;
  attempts: number;
  fingerprint: string;
  error: ErrorReport;
}

/** All that is committed, by id. */
export interface Manifest {
  batchInterval?: number;
  firstTime?: number;
  shapes: Map<string, Shape>;
  sources: Map<string, SourcePosition>;
  /** What `remember` keeps is under NUL, `remembered `, and the id. */
  stores: Map<string, Store>;
  /** By `table:` and the path. */
  tables?: Map<string, StoredTable>;
  /** The place of a backup that is being copied in. Nothing may run until it has been. */
  restoring?: string;
}

/** What the files of a `saveAsTable` have in common. */
export interface StoredTable {
  format: 'parquet' | 'jsonl';
  partitionBy: string[];
  columns: Columns;
}

/** The name of a scalar type, the type of a list's items, or a struct. */
export type ColumnType = string | [items: ColumnType] | Columns;
export type Columns = Map<string, ColumnType>;

/** What new code must agree with before it may read what is stored under an id. */
export interface Shape {
  /**
   * The operator, with whatever gives its data meaning. It is compared as text, so its wording is part of the format.
   */
  description: string;
  /** The nearest operators upstream that store something. */
  upstream: string[];
  /** A hash of the callbacks that lead to it, used only to notice that two operators have changed places. */
  code: string;
  /** Short hashes of each callback and output path near it, to know it again after edits. Only with a derived id. */
  marks?: string;
  /** For each side of a join, digests of its `upstream` and its `code`. */
  sides?: [string, string][];
}

export interface SourcePosition {
  cursor: unknown;
  /** The source's memory is this log, or that tree. */
  memory: LogSegment[];
  tree?: StoredTree;
  /** Input that the source has handed over, and that a batch had no room for. It comes before any new cut. */
  carried?: PlannedSplit[];
}

export type Store = StateStore | PaneStore | MarkStore;

/** What a `withEventTime` has seen. Its times are `-Infinity` until the first record. */
export interface MarkStore {
  kind: 'mark';
  mark: number;
  greatest: number;
  /** By the clock: the last cut that had a record or left input waiting, and the last of all. */
  activeAt: number;
  cutAt: number;
  /** By id, the sources whose waiting input holds the mark back. */
  held?: Map<string, HeldSource>;
}

export interface HeldSource {
  /** The greatest time that counts for now. */
  upTo: number;
  /** The greatest time of each partition that has input waiting. */
  partitions?: Map<string, number>;
  /** The greatest time as of each batch, which counts once the source has read up to `until`. */
  batches?: [until: number, greatest: number][];
}

export interface StateStore {
  kind: 'state';
  partitions: number;
  /** Partitions with no keys have none. */
  shards: Shard[];
  /** Only an event-time operator has it. `late` counts all its late records, and `open` its open windows. */
  progress?: { watermark: number; late: number; open: number };
}

/** Some keys with their values: a log while they are few, and then a tree. */
export interface StoredKeys {
  /** Oldest first. Only format 1 wrote more than one. */
  segments: LogSegment[];
  tree?: StoredTree;
}

export interface Shard extends StoredKeys {
  partition: number;
  /** After a change of the partition count, only the sum over the shards is exact. */
  keys: number;
  /** No key has an earlier time. */
  oldest: number;
}

export interface LogSegment extends BlobRef {
  entries: number;
}

export interface StoredTree {
  keys: number;
  /** In order of hash. Later runs override earlier ones. */
  rows: Run[];
  /** The same keys in order of time, if they can expire. */
  byTime?: Run[];
  /** Rows with an earlier time are dead. */
  expiredBefore?: number;
}

/** A place in a run. Where the order is by hash alone, the time is 0. */
export type Position = [time: number, hash: number];

export interface Run {
  /** In order, and apart. */
  segments: SortedSegment[];
  /** The rows before this are dead. */
  from?: Position;
  /** Only rows of these hashes count, when the segments are shared with other partitions. */
  hashes?: [from: number, until: number];
  /** It is being made of the next `inputs` runs, and may read `credit` more bytes of them. */
  merging?: { inputs: number; credit: number };
}

export interface SortedSegment extends BlobRef {
  entries: number;
  /** Of its rows, before compression. */
  size: number;
  first: Position;
  last: Position;
  /** The latest time of any row. */
  newest: number;
  /** Where its index and its filter begin. */
  index: number;
  filter: number;
}

export interface PaneStore {
  kind: 'panes';
  /** In order of `first`. */
  panes: Pane[];
  /** An inverse window's last result. Its `last` is the time at which that was due. */
  totals?: Pane;
  /** Only as it is stored: the panes that are not in `panes`. */
  pages?: PanePage[];
}

/** A list of panes, of which the ranges `left` are still in the window. */
export interface PanePage extends BlobRef {
  left: [from: number, to: number][];
  /** The size of their parts. */
  bytes: number;
}

/** The records of the parent's batches from time `first` to time `last`. */
export interface Pane {
  first: number;
  last: number;
  /** How many rounds of merging made it. */
  level: number;
  partitions: number;
  /** Partitions with no records have none. */
  parts: Part[];
}

export interface Part extends BlobRef {
  partition: number;
}

export interface OpenPlan {
  time: number;
  takesInput: boolean;
  inputs: Map<string, PlannedInput>;
  /** Blobs that the cut wrote. */
  blobs: string[];
  /** What the clock read at the cut. */
  cutAt?: number;
  /** Event-time operators let out all that they hold. */
  flushes?: boolean;
  /** The settings that the input was fitted to. */
  limits?: { bytes: number; partitions: number };
  /** The work done so far, when the batch outlasts one scheduler invocation. Only code of the same build reads it. */
  progress?: { fingerprint: string; state: unknown };
}

export interface PlannedSplit {
  split: unknown;
  bytes: number;
  /** Only these of its records are meant, counting those that it rejects. */
  records?: [from: number, until: number];
  /** The blobs that it is kept in, if it may outlast the batch that cut it. */
  blobs?: string[];
}

export interface PlannedInput {
  splits: PlannedSplit[];
  details?: unknown;
  backlog?: Backlog;
  waiting?: Waiting;
  /** Where the source stands once the batch commits. */
  next: SourcePosition;
}

/** How much input a cut left waiting, in whichever unit its source can tell. */
export interface Backlog {
  amount: number;
  unit: 'bytes' | 'records' | 'messages' | 'milliseconds';
}

/**
 * Where the input that a cut left waiting lies, so that a watermark can rise before all of it has been read.
 *
 * - `partitions`: the source keeps order in each partition, and these have input waiting.
 * - `read`, `until`: the source is first come, first served. Both count up in any unit, and what waits now has all been
 *   read once a later cut's `read` has reached this `until`.
 */
export type Waiting = { partitions: string[] } | { read: number; until: number };

export interface Publication {
  folder: string;
  extension: string;
  parts: StagedPart[];
  /** Only for a table: each part's path in the folder, which no other file has. */
  names?: string[];
}

/** A small part is a frame in a shared blob. A large one is a blob that holds just the file's bytes. */
export type StagedPart = { packed: BlobRef } | { whole: string };

export type Unpublished = Publication | Delivery;

/** Records that wait for one sink. */
export interface Delivery {
  sinkId: string;
  /** The sink's name, and the ids of the others that had it, to know it again if its destination is corrected. */
  name: string;
  namesakes: string[];
  incarnation: string;
  parts: DeliveryPart[];
}

export interface DeliveryPart {
  partition: number;
  chunks: StagedRecords[];
  /** How many of its records are known to have been written. */
  written: number;
}

/** Frames of values. */
export interface StagedRecords extends BlobRef {
  records: number;
}

export interface RateState {
  /** Records a second that the next cut may take. */
  limit: number;
  bytesPerRecord: number;
  /** The estimator's memory. */
  estimate?: { time: number; rate: number; error: number };
}

/** The part of a batch's time that does not follow its size, and the batch that the next is compared with. */
export interface Overhead {
  time: number;
  sample: [records: number, time: number];
}

/** Written by operators, apart from the head so that they need no lease. */
export interface Control {
  paused: boolean;
}

/** The deployed functions that run the pipeline's code. */
export type HostKind = 'scheduler' | 'compute' | 'receiver';

/** Why a function last failed to load that code. It has no `error` once a slow load has ended well. */
export interface StartRecord {
  at: number;
  error?: ErrorReport;
}

/** One committed batch, as listeners and `millrace status` see it. Durations are milliseconds. */
export interface BatchInfo {
  /** Counts committed batches from 1. */
  batch: number;
  time: number;
  /** How many records the sources gave. */
  records: number;
  sources: { id: string; records: number; bytes: number; backlog?: Backlog }[];
  /** From the batch time to the start of the work. */
  schedulingDelay: number;
  /** From the cut to the commit. */
  processingTime: number;
  deadLetters: number;
  /** How many records came too late for an event-time operator, if any did. */
  late?: number;
  /** How far the least watermark was behind the clock at the cut, once every event-time operator has one. */
  watermarkLag?: number;
  /** The stored size of all state and windows. */
  stateBytes: number;
  taskCount: number;
  /** At most 50, with those that were retried first. */
  tasks: TaskInfo[];
}

/** One task of a committed batch. Its `duration` is in milliseconds, and covers all its attempts. */
export interface TaskInfo {
  stages: number[];
  /** The names of those stages, cut short if they are many. Their numbers differ from batch to batch. */
  name: string;
  /** From the first up to, but not including, the second. Absent when the task ran its stages whole. */
  partitions?: [number, number];
  duration: number;
  attempts: number;
  /** Why the last failed attempt failed. */
  error?: string;
}
