import { usageError } from '../errors.ts';
import { type JoinKind, union } from '../plan/dataset.ts';
import { checkMultiple, refuse } from '../contract/checks.ts';
import { DStreamOutputs } from './dstream-outputs.ts';
import * as ops from './operators.ts';
import { RDD } from './rdd.ts';
import type { State } from '../operators/state.ts';
import * as streams from './streams.ts';
import type { MapStateOptions, StateOptions, Stream } from './streams.ts';
import type {
  IdOptions,
  KeyedWindowOptions,
  Pair,
  PartitionOptions,
  Returned,
  StoreOptions,
  Synchronous,
  Value,
} from './types.ts';
import type { AsyncMapper, MapAsyncOptions } from './types.ts';
import * as windows from './windows.ts';

type Reducer<T> = (a: T, b: T) => Returned<T>;

/** A stream of batches. Its methods declare work, which is done for each batch once the pipeline runs. */
export class DStream<out T> extends DStreamOutputs<T> {
  /** Milliseconds between this stream's batches. */
  get slideDuration(): number {
    return this.stream.node.slide;
  }

  /** Each record's result. */
  map<U extends Value>(fn: ((record: T) => U) & Synchronous<U>): DStream<U> {
    return this.#derive('map', ops.perRecord('map', fn), fn);
  }

  /** Each record's awaited result, in order. `fn` may run again for a record, and what follows is still exactly-once. */
  mapAsync<U extends Value>(fn: AsyncMapper<T, U>, options?: MapAsyncOptions): DStream<U> {
    return this.#derive('mapAsync', ops.mapAsync(fn, options), fn);
  }

  /** All of each record's results. */
  flatMap<U extends Value>(fn: (record: T) => Iterable<U>): DStream<U> {
    return this.#derive('flatMap', ops.perRecord('flatMap', fn), fn);
  }

  /** The records for which `fn` is truthy. */
  filter<S extends T>(fn: (record: T) => record is S): DStream<S>;
  filter<R>(fn: ((record: T) => R) & Synchronous<R>): DStream<T>;
  filter(fn: (record: T) => unknown): DStream<T> {
    return this.#derive('filter', ops.perRecord('filter', fn), fn);
  }

  /** Each partition as one array. */
  glom(): DStream<T[]> {
    return this.#derive('glom', ops.glom);
  }

  /** One call for each partition, which is held in memory for it. */
  mapPartitions<U extends Value>(fn: (records: T[], partition: number) => Iterable<U>): DStream<U> {
    return this.#derive('mapPartitions', ops.mapPartitions('mapPartitions', fn), fn);
  }

  /** The same records, dealt out evenly to `count` partitions. */
  repartition(count: number): DStream<T> {
    return this.#derive('repartition', ops.repartition(count));
  }

  /** This stream's records, then the other's. */
  union<U>(other: DStream<U>): DStream<T | U> {
    return new DStream(streams.deriveFromAll(this.stream.graph, this.#with('union', other), 'union', union));
  }

  /** How many records each batch has, 0 included. */
  count(): DStream<number> {
    return this.#derive('count', ops.count);
  }

  /** Each batch reduced to one record, in order; an empty batch stays empty. `fn` must be associative. */
  reduce(fn: (a: T, b: T) => T): DStream<T> {
    return this.#derive('reduce', ops.reduce(fn), fn);
  }

  /** `[value, count]` for each distinct value in a batch. */
  countByValue(options?: PartitionOptions): DStream<[T, number]> {
    return this.#derive('countByValue', ops.countByValue('countByValue', this.#partitions('countByValue', options)));
  }

  /** Any RDD operators, chosen for each batch. `fn` is called again in every task, so it depends only on its arguments. */
  transform<U>(fn: (rdd: RDD<T>, time: number) => RDD<U>): DStream<U> {
    return new DStream(streams.transform(this.stream.graph, [this.stream], 'transform', fn));
  }

  /** As `transform`, over this stream and another of the same slide. */
  transformWith<O, U>(other: DStream<O>, fn: (rdd: RDD<T>, other: RDD<O>, time: number) => RDD<U>): DStream<U> {
    return new DStream(streams.transform(this.stream.graph, this.#with('transformWith', other), 'transformWith', fn));
  }

  /** Does nothing: a stream with several consumers is computed once a batch anyway. */
  cache(): this {
    this.stream.graph.checkOpen('cache');
    return this;
  }

  /** As `cache`. */
  persist(): this {
    this.stream.graph.checkOpen('persist');
    return this;
  }

  /** Only checks its argument: every batch commits. */
  checkpoint(interval: number): this {
    this.stream.graph.checkOpen('checkpoint');
    checkMultiple('The interval of checkpoint', interval, this.slideDuration);
    return this;
  }

  /**
   * The batches from one time to another, both included, oldest first. It looks back as far as `ssc.remember` keeps.
   * Call it in `transform`, in `foreachRDD`, or after `start()`.
   */
  slice(from: number, to: number): RDD<T>[] {
    const { graph, node } = this.stream;
    const { scope } = graph;
    if (!scope)
      throw usageError('slice needs a running pipeline. Call it inside transform or foreachRDD, or after start().');
    for (const time of [from, to])
      if (!Number.isFinite(time)) refuse('Each end of slice', 'a time in milliseconds', time);
    return scope.slice(node, from, to).map((dataset) => new RDD(graph, dataset));
  }

  /** Every `slide` (by default, every batch), the records of the last `length`, oldest first. */
  window(length: number, slide?: number | IdOptions, options?: IdOptions): DStream<T> {
    return new DStream(windows.window(this.stream, [length, slide, options]));
  }

  /** How many records each window has, 0 included. */
  countByWindow(length: number, slide?: number | IdOptions, options?: IdOptions): DStream<number> {
    return new DStream(windows.count(this.stream, [length, slide, options]));
  }

  /** `[value, count]` for each distinct value in a window. */
  countByValueAndWindow(length: number, slide?: number | StoreOptions, options?: StoreOptions): DStream<[T, number]> {
    return new DStream(windows.countByValue(this.stream, [length, slide, options]));
  }

  /** Each window reduced to one record. `inverse` takes out again what has left the window. */
  reduceByWindow(fn: (a: T, b: T) => T, length: number, slide?: number | IdOptions, options?: IdOptions): DStream<T>;
  reduceByWindow(
    fn: (a: T, b: T) => T,
    inverse: (a: T, b: T) => T,
    length: number,
    slide?: number | IdOptions,
    options?: IdOptions,
  ): DStream<T>;
  reduceByWindow(fn: unknown, ...rest: unknown[]): DStream<T> {
    return new DStream(windows.reduce(this.stream, fn, rest));
  }

  /** Each key with its value's result. */
  mapValues<K, V, U extends Value>(this: DStream<Pair<K, V>>, fn: ((value: V) => U) & Synchronous<U>): DStream<[K, U]> {
    return this.#derive('mapValues', ops.perRecord('mapValues', fn), fn);
  }

  /** Each key with each of its value's results. */
  flatMapValues<K, V, U extends Value>(this: DStream<Pair<K, V>>, fn: (value: V) => Iterable<U>): DStream<[K, U]> {
    return this.#derive('flatMapValues', ops.perRecord('flatMapValues', fn), fn);
  }

  /** Each key of a batch with all its values, in input order. */
  groupByKey<K, V>(this: DStream<Pair<K, V>>, options?: PartitionOptions): DStream<[K, V[]]> {
    return this.#derive('groupByKey', ops.groupByKey('groupByKey', this.#partitions('groupByKey', options)));
  }

  /** Each key's values in a batch reduced to one, in input order. `fn` must be associative. */
  reduceByKey<K, V>(this: DStream<Pair<K, V>>, fn: Reducer<V>, options?: PartitionOptions): DStream<[K, V]> {
    const name = 'reduceByKey';
    return this.#derive(name, ops.combine(name, ops.reducer(name, fn), this.#partitions(name, options)), fn);
  }

  /** As `reduceByKey`, for a result of another type than the values. */
  combineByKey<K, V, C>(
    this: DStream<Pair<K, V>>,
    create: ((value: V) => C) & Synchronous<C>,
    add: (combined: C, value: V) => Returned<C>,
    merge: Reducer<C>,
    options?: PartitionOptions,
  ): DStream<[K, C]> {
    const name = 'combineByKey';
    return this.#derive(name, ops.combineByKey(name, [create, add, merge], this.#partitions(name, options)), add);
  }

  /** Each key of either stream's batch, with its values from both. */
  cogroup<K, V, W>(
    this: DStream<Pair<K, V>>,
    other: DStream<Pair<NoInfer<K>, W>>,
    options?: PartitionOptions,
  ): DStream<[K, [V[], W[]]]> {
    return this.#join('cogroup', other, options);
  }

  /** Each pairing of values with the same key in the two streams' batches. */
  join<K, V, W>(
    this: DStream<Pair<K, V>>,
    other: DStream<Pair<NoInfer<K>, W>>,
    options?: PartitionOptions,
  ): DStream<[K, [V, W]]> {
    return this.#join('join', other, options);
  }

  /** As `join`, keeping this stream's unmatched values too. */
  leftOuterJoin<K, V, W>(
    this: DStream<Pair<K, V>>,
    other: DStream<Pair<NoInfer<K>, W>>,
    options?: PartitionOptions,
  ): DStream<[K, [V, W | undefined]]> {
    return this.#join('leftOuterJoin', other, options);
  }

  /** As `join`, keeping the other stream's unmatched values too. */
  rightOuterJoin<K, V, W>(
    this: DStream<Pair<K, V>>,
    other: DStream<Pair<NoInfer<K>, W>>,
    options?: PartitionOptions,
  ): DStream<[K, [V | undefined, W]]> {
    return this.#join('rightOuterJoin', other, options);
  }

  /** As `join`, keeping both streams' unmatched values too. */
  fullOuterJoin<K, V, W>(
    this: DStream<Pair<K, V>>,
    other: DStream<Pair<NoInfer<K>, W>>,
    options?: PartitionOptions,
  ): DStream<[K, [V | undefined, W | undefined]]> {
    return this.#join('fullOuterJoin', other, options);
  }

  /** Each key of a window with all its values, oldest first. */
  groupByKeyAndWindow<K, V>(
    this: DStream<Pair<K, V>>,
    length: number,
    slide?: number | StoreOptions,
    options?: StoreOptions,
  ): DStream<[K, V[]]> {
    return new DStream(windows.groupByKey(this.stream, [length, slide, options]));
  }

  /**
   * Each key's values in a window reduced to one. `inverse` takes out again what has left the window; with it, a key
   * whose values have all left stays until `filter` drops it.
   */
  reduceByKeyAndWindow<K, V>(
    this: DStream<Pair<K, V>>,
    fn: Reducer<V>,
    length: number,
    slide?: number | KeyedWindowOptions<K, V>,
    options?: KeyedWindowOptions<K, V>,
  ): DStream<[K, V]>;
  reduceByKeyAndWindow<K, V>(
    this: DStream<Pair<K, V>>,
    fn: Reducer<V>,
    inverse: Reducer<V>,
    length: number,
    slide?: number | KeyedWindowOptions<K, V>,
    options?: KeyedWindowOptions<K, V>,
  ): DStream<[K, V]>;
  reduceByKeyAndWindow(fn: unknown, ...rest: unknown[]): DStream<unknown> {
    return new DStream(windows.reduceByKey(this.stream, fn, rest));
  }

  /**
   * Every key's state, after each batch. `fn` is called for each key that has state or new values, and returns the
   * next state, or `undefined` to delete it.
   */
  updateStateByKey<K, V, S>(
    this: DStream<Pair<K, V>>,
    fn: ((values: V[], state: S | undefined, context: { key: K; time: number }) => S | Returned<S> | undefined) &
      Synchronous<S>,
    options?: StateOptions<NoInfer<K>, S>,
  ): DStream<[K, S]> {
    return new DStream(streams.updateState(this.stream, fn, options));
  }

  /**
   * Calls `fn` for each record, with its key's state, and emits what it returns unless that is `undefined`. Idle keys
   * cost nothing. With a `timeout`, a key's last call has no value.
   */
  mapWithState<K, V, S, R extends Value>(
    this: DStream<Pair<K, V>>,
    fn: ((key: K, value: V, state: State<S>, time: number) => R) & Synchronous<R>,
    options?: StateOptions<NoInfer<K>, S> & { timeout?: undefined },
  ): MapWithStateDStream<K, S, Emitted<R>>;
  mapWithState<K, V, S, R extends Value>(
    this: DStream<Pair<K, V>>,
    fn: ((key: K, value: V | undefined, state: State<S>, time: number) => R) & Synchronous<R>,
    options: MapStateOptions<NoInfer<K>, S>,
  ): MapWithStateDStream<K, S, Emitted<R>>;
  mapWithState(fn: unknown, options?: MapStateOptions<unknown, unknown>): DStream<unknown> {
    return new MapWithStateDStream(streams.mapState(this.stream, fn, options));
  }

  #derive<U>(name: string, operator: ops.Operator, callback?: unknown): DStream<U> {
    return new DStream(streams.derive(this.stream, name, operator, callback));
  }

  #partitions(name: string, options: PartitionOptions | undefined): number {
    return ops.partitionsOf(this.stream.graph, name, options);
  }

  #with(name: string, other: unknown): Stream[] {
    return [this.stream, streamOf(`The argument of ${name}`, other)];
  }

  #join<U>(kind: JoinKind, other: unknown, options: PartitionOptions | undefined): DStream<U> {
    const { graph } = this.stream;
    const join = ops.join(graph, kind, options);
    return new DStream(
      streams.deriveFromAll(graph, this.#with(kind, other), kind, ([left, right]) => join(left!, right!)),
    );
  }
}

type Emitted<R> = Exclude<R, undefined | void>;

/** What `mapWithState` emits. */
export class MapWithStateDStream<out K, out S, out T> extends DStream<T> {
  #snapshots: DStream<[K, S]> | undefined;

  /** Every key with its state, after each batch. */
  stateSnapshots(): DStream<[K, S]> {
    return (this.#snapshots ??= new DStream(streams.snapshots(this.stream)));
  }
}

export function streamOf(what: string, dstream: unknown): Stream {
  if (dstream instanceof DStream) return dstream.stream;
  return refuse(what, dstream instanceof RDD ? 'a DStream (use an RDD inside transform)' : 'a DStream', dstream);
}
