/**
 * All that the engine knows of the world. Each set of ports is scoped to one pipeline.
 *
 * Any call may fail after it took effect. A failure worth trying again is a `MillraceError` of kind `transient`.
 */
export interface Ports {
  table: Table;
  objects: ObjectStore;
  /** Where in `objects` the engine keeps its own files. It ends in a slash. */
  storageRoot: string;
  /** The queue of one source. */
  queue(sourceId: string): Queue;
  /** The queue that S3's events for a file source go to, if it has one, and how they name its folder. */
  bucketEvents?(sourceId: string, folder: string): EventQueue | undefined;
  clock: Clock;
  /** About 12 characters of `[0-9a-z]` that no other call, in any process, returns. */
  uniqueId(): string;
  log: Log;
  /** Writes to standard output. */
  print(text: string): void;
}

export interface EventQueue {
  queue: Queue;
  bucket: string;
  prefix: string;
}

/** Items are grouped into spaces, which can be listed. Both parts are short, non-empty text. */
export interface ItemKey {
  space: string;
  name: string;
}

export interface Item {
  value: Uint8Array;
  /** Given by the `swap` that wrote the item. */
  tag?: string;
}

/** Small records, up to 350 KB. Reads are strongly consistent, and a write is durable once it resolves. */
export interface Table {
  /** Up to this size a blob costs less as an item than as an object. By default, as on AWS. */
  readonly maxBlobBytes?: number;
  get(key: ItemKey): Promise<Item | undefined>;
  put(key: ItemKey, value: Uint8Array): Promise<void>;
  /**
   * Writes atomically if the item's tag is `expected` (`undefined`: if there is no item), and says whether it did.
   * A write that was sent twice may land and still answer false, so the caller reads the tag back to be sure.
   */
  swap(key: ItemKey, item: Required<Item>, expected: string | undefined): Promise<boolean>;
  /** Absent items are no error. */
  delete(keys: readonly ItemKey[]): Promise<void>;
  /** Every item of a space, in order of name. */
  list(space: string): AsyncIterable<{ name: string; value: Uint8Array }>;
}

export interface ObjectInfo {
  /** In the form it was asked for: relative, absolute or `s3://`. */
  path: string;
  size: number;
  /** Changes whenever the content may have. */
  version: string;
  modifiedAt: number;
  /** Only for a file on disk, which can be seen half written. It stays the same as the file grows or is renamed. */
  inode?: string;
  /** Only on disk: when it was last written, renamed or linked. Unlike `modifiedAt`, it cannot be set. */
  changedAt?: number;
  /** An archived object cannot be read until it is restored. Where a listing cannot tell, `stat` can. */
  archive?: 'archived' | 'unknown';
}

export interface ListOptions {
  recursive?: boolean;
  /** Names the folders, each ending in a slash, that are of no interest. It is a hint, and may be ignored. */
  skip?: (folder: string) => boolean;
  /** Goes on with a listing from this path, exclusive. What was made since that listing began may be missed. */
  after?: string;
}

export interface WriteOptions {
  /** Throws `ObjectExistsError` rather than replace an object. A write that was sent twice may throw it of itself. */
  ifAbsent?: boolean;
  /** The object need not survive a power cut. */
  scratch?: boolean;
  /** The name is new, and nobody is told it until the write has ended. So the object need not appear all at once. */
  isUnannounced?: boolean;
}

export interface ReadRange {
  start?: number;
  /** Exclusive. It may lie past the end of the object. */
  end?: number;
  /** Read only this version. */
  version?: string;
}

/** Nothing appears at the path until `close` resolves. */
export interface ObjectWriter {
  write(bytes: Uint8Array): Promise<void>;
  close(): Promise<void>;
  abort(): Promise<void>;
}

const GONE = {
  missing: 'does not exist',
  changed: 'has changed',
  archived: 'is archived in S3, and cannot be read until it is restored',
};

/** The object is not there, is not the version asked for, or is out of reach in an archive. */
export class ObjectGoneError extends Error {
  readonly path: string;
  readonly reason: keyof typeof GONE;

  constructor(path: string, reason: keyof typeof GONE) {
    super(`${path} ${GONE[reason]}`);
    this.path = path;
    this.reason = reason;
  }
}

export class ObjectExistsError extends Error {
  constructor(path: string) {
    super(`${path} exists already`);
  }
}

/**
 * Files and S3 objects. A relative path lies in the working directory on one machine and in the pipeline's bucket on
 * AWS; `s3://bucket/key` works in both. An object appears whole or not at all, and is durable once its write resolves.
 * Reads and listings are strongly consistent.
 */
export interface ObjectStore {
  put(path: string, bytes: Uint8Array, options?: WriteOptions): Promise<void>;
  /** Writes an object too large to hold in memory. */
  create(path: string, options?: WriteOptions): ObjectWriter;
  /** Gives chunks that the caller may keep. Throws `ObjectGoneError`. */
  read(path: string, range?: ReadRange): AsyncIterable<Uint8Array>;
  stat(path: string): Promise<ObjectInfo | undefined>;
  /** The objects in a folder (ending in a slash, or empty for the root), by `comparePaths`. A missing folder is empty. */
  list(folder: string, options?: ListOptions): AsyncIterable<ObjectInfo>;
  /** Replaces `to`. The caller never changes `from` afterwards. Throws `ObjectGoneError`. */
  copy(from: string, to: string, options?: WriteOptions): Promise<void>;
  /** Absent objects are no error. */
  delete(paths: readonly string[]): Promise<void>;
  /**
   * One spelling for all those of a place, which need not exist: `s3://…`, or `file:` and an absolute path with links
   * followed. A folder keeps its slash. It is only for comparing, and never fails.
   */
  resolve(path: string): string;
}

export interface QueueMessage {
  /** The same on every delivery of one send. */
  id: string;
  body: string;
  /** Names this delivery, for `delete`. */
  receipt: string;
  /** Only from a FIFO queue: a decimal number that rises within the message's group. */
  sequence?: string;
  /** Only if they were asked for. */
  details?: MessageDetails;
}

export interface MessageDetails {
  /** When the queue took the message, in milliseconds since the epoch. */
  sentAt: number;
  /** The sender's own. */
  attributes: Record<string, string | Uint8Array>;
}

/**
 * At-least-once and unordered, as a standard SQS queue is: a message may come twice or come back after its delete,
 * and an empty receive does not prove the queue empty.
 */
export interface Queue {
  /** Resolves once every body is durable. A body is 1 byte to 1 MiB of characters that XML allows. */
  send(bodies: readonly string[]): Promise<void>;
  /** Takes some waiting messages, and hides them for `hideFor` ms. Waits up to `wait` ms (default 0) for the first. */
  receive(options: { max: number; hideFor: number; wait?: number; withDetails?: boolean }): Promise<QueueMessage[]>;
  delete(receipts: readonly string[]): Promise<void>;
  /** About how many messages wait. */
  depth(): Promise<number>;
  /** When it was made, where that is known. */
  createdAt?(): Promise<number | undefined>;
}

/** Runs tasks. One call may run its task more than once, also at the same time, and also after it has failed. */
export interface Invoker {
  /** How many tasks may be under way at once. */
  readonly concurrency: number;
  /** The most UTF-8 bytes that a request or a reply may have. */
  readonly maxPayloadBytes: number;
  /** Both are JSON text. Calls with the same `lane` should reach the same warm process, where that can be arranged. */
  invoke(request: string, lane: number): Promise<string>;
}

/** Clocks of different processes may disagree. Nothing but pace depends on them. */
export interface Clock {
  /** Milliseconds since the epoch. It may have a fraction. */
  now(): number;
  /** Resolves after `ms`, or early once `signal` aborts. It never rejects. */
  sleep(ms: number, signal?: AbortSignal): Promise<void>;
}

export type Log = Record<'info' | 'warn' | 'error', (message: string, details?: Record<string, unknown>) => void>;
