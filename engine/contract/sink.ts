import type { Log } from '../storage/ports.ts';

/**
 * Where records go. Compute calls `write` once a batch has committed, and no later batch runs until every call has
 * resolved. A call may be repeated, also late and in another process. Creating a sink does no I/O.
 */
export interface Sink<T = unknown> {
  /** What messages call it. Records that wait for it are stored under this name. */
  readonly name: string;
  /** Where it writes, in words and without secrets. It tells apart sinks of one name. */
  readonly identity?: string;
  /** What a deployment must grant for it. */
  readonly needs?: SinkNeeds;
  /**
   * A partition with more records than this, or with over 16 MB of them, comes in several calls, one after another.
   * Progress is stored every 10 s. Without it, a partition must fit one task's memory and time.
   */
  readonly maxRecords?: number;
  /**
   * A batch comes as one partition, so that its records keep their order, and what one call rejects is stored before the
   * next begins. Otherwise partitions are written at once.
   */
  readonly ordered?: boolean;

  /**
   * Gets the same records on every try, and never none. If it throws, it is tried again. A `MillraceError` that is not
   * `transient`, or a mistake such as a `TypeError`, halts instead.
   */
  write(records: T[], context: WriteContext<T>): unknown;
  /** What `write` would use, for `millrace cost`. It does no I/O. */
  estimate?(records: T[]): WriteEstimate;
  /** Lets go of connections, in whichever process opened them. */
  close?(): void | Promise<void>;
}

export interface WriteContext<T = unknown> {
  /** Counts committed batches from 1. */
  batch: number;
  time: number;
  partition: number;
  /** How many of the partition's records came in earlier calls. It is 0 unless the sink has `maxRecords`. */
  offset: number;
  /** The pipeline's name. */
  pipeline: string;
  sinkId: string;
  /** Changes when the pipeline starts afresh or is restored, after which batch numbers and times may come again. */
  incarnation: string;
  log: Log;
  /**
   * Reports a record that the destination will never take. It throws, or dead-letters the record and returns. It counts
   * only if `write` resolves.
   */
  reject: (record: T, error: unknown) => void;
}

export interface SinkNeeds {
  /** A DynamoDB table's name or ARN. It is described and put to, and with `deletes` deleted from. */
  dynamoDb?: { table: string; deletes: boolean };
  /** The URL of an SQS queue that it sends to. */
  sendsToQueue?: string;
  /** An MSK cluster that it signs in to with IAM, and the topic that it writes in transactions. */
  msk?: { clusterArn: string; topic: string; transactionalId: string };
}

export interface WriteEstimate {
  /** How many requests it waits for, one after another. */
  roundTrips: number;
  dynamoDbWriteUnits?: number;
  /** As SQS bills them: one for each 64 KB of a call. */
  sqsRequests?: number;
  sqsFifoRequests?: number;
}

/** @internal A stand-in that is known by the same id and gets the same calls, and has nothing to close. */
export function withWrite({ name, identity, maxRecords, ordered }: Sink, write: Sink['write']): Sink {
  return { name, identity, maxRecords, ordered, write };
}
