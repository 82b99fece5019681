/** A key and a value. */
export type Pair<K, V> = readonly [key: K, value: V];

/** Any value at all. Naming a tuple among them makes TypeScript infer `[word, 1]` as a pair, not as an array. */
export type Value = readonly [unknown, unknown] | NonNullable<unknown> | null | undefined | void;

/** A `T` that a callback returns. The second half adds nothing, but lets `[a, b]` be read as a tuple where `T` is one. */
export type Returned<T> = NoInfer<T> | (NoInfer<T> & readonly [unknown, unknown]);

export interface PartitionOptions {
  /** How many partitions the result has. By default, the context's `partitions`. */
  numPartitions?: number;
}

export interface IdOptions {
  /**
   * The name under which its data is stored. Without one, a name such as `updateStateByKey-1` is derived, which
   * survives changes to stateless operators but not a reordering of stateful ones.
   */
  id?: string;
}

export interface StoreOptions extends PartitionOptions, IdOptions {}

export interface KeyedWindowOptions<K, V> extends StoreOptions {
  /** Which pairs to keep. With an inverse function, a key whose data has left the window stays until this drops it. */
  filter?: (pair: [K, V]) => unknown;
}

export interface SortOptions extends PartitionOptions {
  /** Default true. */
  ascending?: boolean;
}
