import type { BlobRef } from '../storage/blobs.ts';
import type { Clock, Log, Ports } from '../storage/ports.ts';
import type { Backlog, Waiting } from '../storage/records.ts';

/**
 * Where records come from. The scheduler calls `cut` to fix a batch's input, and compute calls `read`, perhaps many
 * times and in other processes. Cursors and splits are stored, so they hold only values that the codec keeps.
 * Creating a source does no I/O.
 */
export interface Source<T = unknown, Cursor = unknown, Split = unknown> {
  /** The method that declared it, such as `textFileStream`. Derived ids and messages use it. */
  readonly name: string;
  /** What it reads, in words and without secrets. A stored cursor is refused to a source of another identity. */
  readonly identity: string;
  /** What a deployment must create or grant for it. Grant anything else yourself. */
  readonly needs?: SourceNeeds;
  /** After `read` throws `InputLostError`, cut the batch again rather than halt. */
  readonly recutWhenLost?: boolean;

  /**
   * Called in the scheduler's process before its first cut. `read` cannot count on it. After a `transient` error it is
   * called again.
   */
  open?(context: SourceContext): void | Promise<void>;
  /** Fixes the next input. The cut may be thrown away, so nothing may be consumed before `acknowledge`. */
  cut(context: CutContext<Cursor>): Promise<Cut<Cursor, Split>>;
  /** Emits the same records in the same order on every call. */
  read(split: Split, context: ReadContext<T, Split>): Promise<void>;
  /** Called after each commit, unless the process dies first. A failure is only logged. */
  committed?(cursor: Cursor, context: SourceContext): void | Promise<void>;
  /** @internal Feeds the source's queue until `signal` aborts, then flushes. Only sources that need a receiver have it. */
  receive?: (context: ReceiveContext) => Promise<void>;
  /** @internal Fits a position from a backup to the place that it is being restored in. */
  restored?(context: RestoreContext<Cursor, Split>): Promise<Restored<Cursor, Split>>;
  /** Lets go of connections and watchers, in whichever process opened them. */
  close?(): void | Promise<void>;
}

/** A data set that is not a stream, such as the one `textFile` gives. Compute reads it as one partition. */
export interface StaticInput<T = unknown> {
  readonly name: string;
  readonly needs?: SourceNeeds;
  /** Changes whenever the records may have, so that a warm function knows when to read them again. */
  version(ports: Ports): Promise<string>;
  read(context: ReadContext<T>): Promise<void>;
}

export interface SourceNeeds {
  /** A queue, and what is sent to it. */
  queue?: 'blocks' | 'messages' | 'file-events';
  /** The folders that it lists and reads, each ending in a slash (or empty, for the root). */
  folders?: readonly string[];
  /** The URL of an SQS queue that is not the pipeline's. It is received from, deleted from and asked its depth. */
  existingQueue?: string;
  /** An `s3://` folder, ending in a slash, in which it lists, reads and deletes producers' large blocks. */
  blockFolder?: string;
  /** The name of a Kinesis stream that it reads, in the stack's account and region. */
  kinesisStream?: string;
  /** The ARN of a Kinesis stream that it reads. */
  kinesisStreamArn?: string;
  /** An MSK cluster that it signs in to with IAM, the topics that it reads (`*` for any), and the group it commits to. */
  msk?: { clusterArn: string; topics: readonly string[]; groupId?: string };
}

export interface SourceContext {
  sourceId: string;
  log: Log;
  /** Use it in place of `Date.now` and timers, so that tests can move it. */
  clock: Clock;
  /** @internal For the connectors that stand on the pipeline's own bucket and queues. */
  ports: Ports;
}

/** @internal */
export function sourceContext(sourceId: string, ports: Ports): SourceContext {
  return { sourceId, log: ports.log, clock: ports.clock, ports };
}

/** How much one cut may take. A cut always takes something if anything waits, so that one large record cannot stall. */
export interface Budget {
  /** For sources that know their record counts. May be `Infinity`. */
  records: number;
  /** The cap on the batch. */
  bytes: number;
  /** About how many bytes `records` comes to, for sources that know only sizes. At most `bytes`. */
  estimatedBytes: number;
  /** The user's `maxRate` for one interval, or `Infinity`. Unlike the estimates above, it is worth counting for. */
  maxRecords: number;
}

/**
 * A source's own table, for what is too large for a cursor. It is read by key, and its changes commit with the batch.
 * @internal
 */
export interface SourceMemory {
  readonly size: number;
  /** Fetches keys, many to a request. The methods below take only keys that this cut has loaded, or met in `scan`. */
  load(keys: Iterable<string>): Promise<void>;
  get(key: string): unknown;
  /** `value` is anything but `undefined`, and is not changed afterwards. */
  set(key: string, value: unknown): void;
  delete(key: string): void;
  /** Streams through all of it, in no set order. The entry in hand may be set or deleted meanwhile. */
  scan(): AsyncIterable<[key: string, value: unknown]>;
}

/** A cut that was stored and acknowledged, and will never commit. */
export interface ReplacedCut<Cursor> {
  /** Where the source would have stood after it. */
  cursor: Cursor;
  splits: unknown[];
  /** @internal The memory as that cut left it, only to be read. */
  memory(): Promise<SourceMemory>;
}

export interface CutContext<Cursor> extends SourceContext {
  time: number;
  batchInterval: number;
  /** As last committed; `undefined` on the first cut. */
  cursor: Cursor | undefined;
  budget: Budget;
  /** The context's default partition count. */
  partitions: number;
  /** How many tasks can run at once, which is how finely a large input is worth cutting. */
  concurrency: number;
  /** The run stops after an empty cut, so the source should look hard before it gives one. */
  draining: boolean;
  /**
   * Given when the batch is cut again from the same `cursor`: its input was lost, or it was too large to run. Input that
   * went through `keep` is never cut again for its size; the engine divides it.
   */
  replaces?: ReplacedCut<Cursor>;
  /** @internal */
  memory(): Promise<SourceMemory>;
  /** Makes bytes durable under the plan, until the batch commits. Put the very object returned into a split. */
  keep(bytes: Uint8Array): BlobRef;
}

export interface Cut<Cursor, Split> {
  cursor: Cursor;
  /** One partition each. A split of 0 `bytes` has no records, and may never be read. With no input, give none. */
  splits: { split: Split; bytes: number }[];
  /** What the budget left waiting, as far as the source can tell. Absent when nothing was left. */
  backlog?: Backlog;
  /** Without it, a backlog holds watermarks until it has ended. */
  waiting?: Waiting;
  /** Shown to `transform` and `foreachRDD` through the batch's RDD, as Kafka's offset ranges are. */
  details?: unknown;
  /**
   * Called once the plan is stored; it deletes queue messages. It may never be called, and may fail. The source must
   * then recognise the repeated input by its cursor.
   */
  acknowledge?(): Promise<void>;
}

export interface ReadContext<T, Split = unknown> extends SourceContext {
  /** Runs the record through the stage's operators. What it throws must pass through `read` unchanged. */
  emit: (record: T) => void;
  /** Lets the stage write what it has buffered. Await it after each chunk of about 64 KB. */
  pause(): Promise<void>;
  /** Registers how to say where the record now being emitted came from. It is called only on an error. */
  locate(position: () => string): void;
  /**
   * Names the partition of the records emitted from now on, for a source whose cuts give `waiting.partitions`. Call it
   * before a split's first record, and wherever the partition changes. Records keep their partition up to a shuffle or
   * a `mapPartitions`; after one, the watermark waits for the backlog's end.
   */
  enter: (partition: string) => void;
  /** Reports a record that cannot be parsed. It throws, or dead-letters the record and returns. */
  reject(record: unknown, error: unknown): void;
  /** Reads back what `keep` stored. */
  load(ref: BlobRef): Promise<Uint8Array>;
  /** The splits that this task reads next, in order, so that one request can fetch for several small ones. */
  upcoming(): Split[];
}

/** @internal */
export interface RestoreContext<Cursor, Split> extends SourceContext {
  cursor: Cursor | undefined;
  memory: SourceMemory;
  /** Those of the open batch that leads to this position, if one does. */
  splits: Split[];
}

/** @internal */
export interface Restored<Cursor, Split> {
  cursor: Cursor;
  /** One for each that was given, or `undefined` if they cannot be read here and must be cut afresh. */
  splits: Split[] | undefined;
  warning?: string;
}

export interface ReceiveContext extends SourceContext {
  signal: AbortSignal;
  report(event: ReceiverEvent): void;
}

export interface ReceiverEvent {
  type: 'started' | 'error' | 'stopped';
  sourceId: string;
  message?: string;
}
