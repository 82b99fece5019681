import { usageError } from '../errors.ts';
import { type Dataset, type JoinKind, union } from '../plan/dataset.ts';
import type { Visit } from '../plan/scope.ts';
import { copyPlainParts } from '../storage/copy.ts';
import { gather, top } from './actions.ts';
import { checkCount, checkFunction, checkIterable, checkSynchronous, refuse } from '../contract/checks.ts';
import type { GraphBuilder } from './graph-builder.ts';
import * as ops from './operators.ts';
import { sortBy } from './sort.ts';
import type { Pair, PartitionOptions, Returned, SortOptions, Synchronous, Value } from './types.ts';

/**
 * One batch's records, or a static data set. Operators only describe work. Actions, which are async, do it, and may be
 * called inside `foreachRDD` but not inside `transform`.
 */
export class RDD<out T> {
  /** @internal */
  readonly dataset: Dataset;
  readonly #graph: GraphBuilder;

  /** @internal */
  constructor(graph: GraphBuilder, dataset: Dataset) {
    this.#graph = graph;
    this.dataset = dataset;
  }

  /** How many partitions it has. Unlike an action, it computes nothing. */
  getNumPartitions(): number {
    return this.dataset.partitions;
  }

  /** Each record's result. */
  map<U extends Value>(fn: ((record: T) => U) & Synchronous<U>): RDD<U> {
    return this.#apply(ops.perRecord('map', fn));
  }

  /** All of each record's results. */
  flatMap<U extends Value>(fn: (record: T) => Iterable<U>): RDD<U> {
    return this.#apply(ops.perRecord('flatMap', fn));
  }

  /** The records for which `fn` is truthy. */
  filter<S extends T>(fn: (record: T) => record is S): RDD<S>;
  filter<R>(fn: ((record: T) => R) & Synchronous<R>): RDD<T>;
  filter(fn: (record: T) => unknown): RDD<T> {
    return this.#apply(ops.perRecord('filter', fn));
  }

  /** Each partition as one array. */
  glom(): RDD<T[]> {
    return this.#apply(ops.glom);
  }

  /** One call for each partition, which is held in memory for it. */
  mapPartitions<U extends Value>(fn: (records: T[], partition: number) => Iterable<U>): RDD<U> {
    return this.#apply(ops.mapPartitions('mapPartitions', fn));
  }

  /** The same records, dealt out evenly to `count` partitions. */
  repartition(count: number): RDD<T> {
    return this.#apply(ops.repartition(count));
  }

  /** This one's partitions, then the other's. */
  union<U>(other: RDD<U>): RDD<T | U> {
    return this.#apply((dataset) => union([dataset, datasetOf('The argument of union', other)]));
  }

  /** Each value once. */
  distinct(options?: PartitionOptions): RDD<T> {
    const counted = ops.countByValue('distinct', this.#partitions('distinct', options));
    return this.#apply(ops.chain(counted, ops.keys('distinct')));
  }

  /** `[value, count]` for each distinct value. Unlike Spark's, it is an operator: `collect` it for the counts. */
  countByValue(options?: PartitionOptions): RDD<[T, number]> {
    return this.#apply(ops.countByValue('countByValue', this.#partitions('countByValue', options)));
  }

  /** Sorted by a number, string, date, or an array of those. Ties keep their order. */
  sortBy(key: (record: T) => unknown, ascending?: boolean | SortOptions, options?: PartitionOptions): RDD<T> {
    return this.#apply(sortBy('sortBy', key, ascending, options));
  }

  /** Does nothing: what several operators read is computed once a batch anyway. */
  cache(): this {
    return this;
  }

  /** As `cache`. */
  persist(): this {
    return this;
  }

  /** Sorted by key. Ties keep their order. */
  sortByKey<K, V>(this: RDD<Pair<K, V>>, ascending?: boolean | SortOptions, options?: PartitionOptions): RDD<[K, V]> {
    return this.#apply(sortBy('sortByKey', (pair: Pair<K, V>) => pair[0], ascending, options));
  }

  /** Each pair's key. */
  keys<K>(this: RDD<Pair<K, unknown>>): RDD<K> {
    return this.#apply(ops.keys('keys'));
  }

  /** Each pair's value. */
  values<V>(this: RDD<Pair<unknown, V>>): RDD<V> {
    return this.#apply(ops.values('values'));
  }

  /** Each key with its value's result. */
  mapValues<K, V, U extends Value>(this: RDD<Pair<K, V>>, fn: ((value: V) => U) & Synchronous<U>): RDD<[K, U]> {
    return this.#apply(ops.perRecord('mapValues', fn));
  }

  /** Each key with each of its value's results. */
  flatMapValues<K, V, U extends Value>(this: RDD<Pair<K, V>>, fn: (value: V) => Iterable<U>): RDD<[K, U]> {
    return this.#apply(ops.perRecord('flatMapValues', fn));
  }

  /** Each key with all its values, in input order. */
  groupByKey<K, V>(this: RDD<Pair<K, V>>, options?: PartitionOptions): RDD<[K, V[]]> {
    return this.#apply(ops.groupByKey('groupByKey', this.#partitions('groupByKey', options)));
  }

  /** Each key's values reduced to one, in input order. `fn` must be associative. */
  reduceByKey<K, V>(this: RDD<Pair<K, V>>, fn: (a: V, b: V) => Returned<V>, options?: PartitionOptions): RDD<[K, V]> {
    const label = 'reduceByKey';
    return this.#apply(ops.combine(label, ops.reducer(label, fn), this.#partitions(label, options)));
  }

  /** As `reduceByKey`, for a result of another type than the values. */
  combineByKey<K, V, C>(
    this: RDD<Pair<K, V>>,
    create: ((value: V) => C) & Synchronous<C>,
    add: (combined: C, value: V) => Returned<C>,
    merge: (a: C, b: C) => Returned<C>,
    options?: PartitionOptions,
  ): RDD<[K, C]> {
    return this.#apply(
      ops.combineByKey('combineByKey', [create, add, merge], this.#partitions('combineByKey', options)),
    );
  }

  /** As `combineByKey`, starting each key in each partition from a copy of `zero`. */
  aggregateByKey<K, V, C>(
    this: RDD<Pair<K, V>>,
    zero: C,
    add: (combined: C, value: V) => Returned<C>,
    merge: (a: C, b: C) => Returned<C>,
    options?: PartitionOptions,
  ): RDD<[K, C]> {
    return this.#apply(ops.aggregateByKey(zero, add, merge, this.#partitions('aggregateByKey', options)));
  }

  /** Each key of either side, with its values from both. */
  cogroup<K, V, W>(
    this: RDD<Pair<K, V>>,
    other: RDD<Pair<NoInfer<K>, W>>,
    options?: PartitionOptions,
  ): RDD<[K, [V[], W[]]]> {
    return this.#join('cogroup', other, options);
  }

  /** Each pairing of values with the same key. A static `other` is held in memory, unless `numPartitions` is given. */
  join<K, V, W>(this: RDD<Pair<K, V>>, other: RDD<Pair<NoInfer<K>, W>>, options?: PartitionOptions): RDD<[K, [V, W]]> {
    return this.#join('join', other, options);
  }

  /** As `join`, keeping this side's unmatched values too. */
  leftOuterJoin<K, V, W>(
    this: RDD<Pair<K, V>>,
    other: RDD<Pair<NoInfer<K>, W>>,
    options?: PartitionOptions,
  ): RDD<[K, [V, W | undefined]]> {
    return this.#join('leftOuterJoin', other, options);
  }

  /** As `join`, keeping the other side's unmatched values too. */
  rightOuterJoin<K, V, W>(
    this: RDD<Pair<K, V>>,
    other: RDD<Pair<NoInfer<K>, W>>,
    options?: PartitionOptions,
  ): RDD<[K, [V | undefined, W]]> {
    return this.#join('rightOuterJoin', other, options);
  }

  /** As `join`, keeping both sides' unmatched values too. */
  fullOuterJoin<K, V, W>(
    this: RDD<Pair<K, V>>,
    other: RDD<Pair<NoInfer<K>, W>>,
    options?: PartitionOptions,
  ): RDD<[K, [V | undefined, W | undefined]]> {
    return this.#join('fullOuterJoin', other, options);
  }

  /** Action: all the records, in partition order. */
  collect(): Promise<T[]> {
    return this.#act('collect', async (visit) => (await gather(visit, this.dataset)).flat() as T[]);
  }

  /** Action: how many records there are. */
  count(): Promise<number> {
    return this.#act('count', async (visit) => (await gather(visit, ops.count(this.dataset)))[0]![0] as number);
  }

  /** Action: the first `count` records. */
  take(count: number): Promise<T[]> {
    checkCount('The count of take', count);
    return this.#act('take', async (visit) => (await gather(visit, this.dataset, count)).flat().slice(0, count) as T[]);
  }

  /** Action: the largest `count` records, largest first: as they are, by a key, or by a comparator of two records. */
  top(count: number, by?: (record: T, other: T) => unknown): Promise<T[]> {
    checkCount('The count of top', count);
    const order = by && checkSynchronous('top', by);
    return this.#act('top', (visit) => top(visit, this.dataset, count, order) as Promise<T[]>);
  }

  /** Action: the records reduced to one, in order. It fails if there are none. */
  reduce(fn: (a: T, b: T) => T): Promise<T> {
    const reduced = ops.reduce(fn)(this.dataset);
    return this.#act('reduce', async (visit) => {
      const [result = []] = await gather(visit, reduced);
      if (result.length === 0) throw new Error('reduce needs at least one record. Check isEmpty() first');
      return result[0] as T;
    });
  }

  /** Action: whether there are no records. */
  isEmpty(): Promise<boolean> {
    return this.#act('isEmpty', async (visit) => (await gather(visit, this.dataset, 1)).flat().length === 0);
  }

  /** Action: calls `fn` with each record in turn, awaiting each call. */
  foreach(fn: (record: T) => unknown): Promise<void> {
    checkFunction('foreach', fn);
    return this.#act('foreach', async (visit) => {
      for (const records of await gather(visit, this.dataset)) for (const record of records) await fn(record as T);
    });
  }

  /** Action: calls `fn` with each partition in turn, awaiting each call. */
  foreachPartition(fn: (records: T[], partition: number) => unknown): Promise<void> {
    checkFunction('foreachPartition', fn);
    return this.#act('foreachPartition', async (visit) => {
      for (const [partition, records] of (await gather(visit, this.dataset)).entries())
        await fn(records as T[], partition);
    });
  }

  #apply<U>(operator: ops.Operator): RDD<U> {
    return new RDD(this.#graph, operator(this.dataset));
  }

  #partitions(label: string, options: PartitionOptions | undefined): number {
    return ops.partitionsOf(this.#graph, label, options);
  }

  #join<U>(kind: JoinKind, other: unknown, options: PartitionOptions | undefined): RDD<U> {
    const right = datasetOf(`The argument of ${kind}`, other);
    return this.#apply((left) => ops.join(this.#graph, kind, options)(left, right));
  }

  /** It throws rather than rejects, since a `transform` callback cannot await. */
  #act<R>(name: string, action: (visit: Visit) => Promise<R>): Promise<R> {
    const { scope } = this.#graph;
    if (scope?.runAction) return scope.runAction(action);
    throw usageError(
      scope
        ? `${name}() is an action, and a transform callback only describes work. ` +
            'Combine streams with transformWith or a join, and call actions in foreachRDD.'
        : `${name}() is an action, and needs a running pipeline. Call it inside foreachRDD.`,
    );
  }
}

export function datasetOf(what: string, rdd: unknown): Dataset {
  return rdd instanceof RDD ? rdd.dataset : refuse(what, 'an RDD', rdd);
}

/** A static data set of the records as they are now. */
export function literal(label: string, records: Iterable<unknown>, partitions: number): Dataset {
  const copies = checkIterable(`The records of ${label}`, records).map((record) => copyPlainParts(record));
  return { kind: 'literal', label, partitions, inputs: [], records: copies };
}
