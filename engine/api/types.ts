/** A key and a value. */
export type Pair<K, V> = readonly [key: K, value: V];

/** Any value at all. Naming a tuple among them makes TypeScript infer `[word, 1]` as a pair, not as an array. */
export type Value = readonly [unknown, unknown] | NonNullable<unknown> | null | undefined | void;

/** A `T` that a callback returns. The second half adds nothing, but lets `[a, b]` be read as a tuple where `T` is one. */
export type Returned<T> = NoInfer<T> | (NoInfer<T> & readonly [unknown, unknown]);

/**
 * `never` unless `R` is surely a promise. TypeScript passes over a branch that is `any` when `R` is a type parameter, so
 * a generic function that hands its own callback on still compiles.
 */
type IfPromise<R> = 0 extends 1 & R
  ? never
  : [R] extends [never]
    ? never
    : [R] extends [Promise<unknown>]
      ? AnyKey
      : never;
// oxlint-disable-next-line typescript/no-explicit-any
type AnyKey = any;

/** Joined to the type of a callback that returns `R`, it refuses an async one. */
export type Synchronous<R> = Record<IfPromise<R>, 'Use mapAsync'>;

/** The callback of `mapAsync`. `signal` aborts when the call times out. It gets a copy of the record. */
export type AsyncMapper<T, U> = (record: T, call: { readonly signal: AbortSignal }) => PromiseLike<U> | U;

/** The options of `mapAsync`. */
export interface MapAsyncOptions {
  /**
   * The most calls under way at once in each task. Default 16. A task holds 16 times as many records. Its partitions
   * take turns, so `repartition` first if each has only a few records.
   */
  concurrency?: number;
  /** Milliseconds after which a call has failed. Default 10,000. */
  timeout?: number;
  /**
   * How many more times a record is tried after its call fails. Default 2. The pauses double from 50 ms to 2 s. While
   * no record has passed in this process, the first two errors are blamed on their records, and a third or a timeout on
   * the service.
   */
  retries?: number;
}

/** The options of an operator that shuffles. */
export interface PartitionOptions {
  /** How many partitions the result has. By default, the context's `partitions`. */
  numPartitions?: number;
}

/** The options of a source, window or state, each of which stores something. */
export interface IdOptions {
  /**
   * The name under which its data is stored. Without one, a name such as `updateStateByKey-1` is derived, which
   * survives changes to stateless operators but not a reordering of stateful ones.
   */
  id?: string;
}

/** The options of a window or state that is kept by key. */
export interface StoreOptions extends PartitionOptions, IdOptions {}

/** The options of `reduceByKeyAndWindow`. */
export interface KeyedWindowOptions<K, V> extends StoreOptions {
  /**
   * Which pairs to keep. With an inverse function, a key whose data has left the window stays until this drops it. A
   * key that is dropped earlier starts again from its next records, and the old ones are still taken out of it when
   * they leave.
   */
  filter?: (pair: [K, V]) => unknown;
}

/** The options of `sortBy` and `sortByKey`. */
export interface SortOptions extends PartitionOptions {
  /** Default true. */
  ascending?: boolean;
}
