/** A key and a value. */
export type Pair<K, V> = readonly [key: K, value: V];

/** Any value at all. Naming a tuple among them makes TypeScript infer `[word, 1]` as a pair, not as an array. */
export type Value = readonly [unknown, unknown] | NonNullable<unknown> | null | undefined | void;

/** A `T` that a callback returns. The second half adds nothing, but lets `[a, b]` be read as a tuple where `T` is one. */
export type Returned<T> = NoInfer<T> | (NoInfer<T> & readonly [unknown, unknown]);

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
  /** Which pairs to keep. With an inverse function, a key whose data has left the window stays until this drops it. */
  filter?: (pair: [K, V]) => unknown;
}

/** The options of `sortBy` and `sortByKey`. */
export interface SortOptions extends PartitionOptions {
  /** Default true. */
  ascending?: boolean;
}
