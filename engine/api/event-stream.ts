import type { Combiner } from '../plan/dataset.ts';
import { DStream, streamOf } from './dstream.ts';
import * as events from './event-time.ts';
import type {
  DuplicateOptions,
  EventTimeOptions,
  FixedWindowShape,
  IntervalJoinOptions,
  IntervalJoinType,
} from './event-types.ts';
import type { ProcessHandlers, SessionShape, WindowResult, WindowResultOptions, WindowShape } from './event-types.ts';
import * as ops from './operators.ts';
import type { Stream } from './streams.ts';
import type { AsyncMapper, MapAsyncOptions, Pair, Returned, StoreOptions, Synchronous, Value } from './types.ts';

// It is added from here because its result is a subclass, which the base's file cannot import.
declare module './dstream.ts' {
  interface DStream<out T> {
    /** The same records, each with the time at which it happened: milliseconds or a `Date`. */
    withEventTime(timeOf: (record: T) => number | Date, options: EventTimeOptions): EventStream<T>;
  }
}

DStream.prototype.withEventTime = function (timeOf, options) {
  return new EventStream(events.withEventTime(this.stream, timeOf, options));
};
// For programs that are not type-checked.
for (const name of ['dropDuplicates', 'byWindow', 'intervalJoin', 'process']) {
  Object.defineProperty(DStream.prototype, name, { value: () => events.refusePlain(name), writable: true });
}

type Joined<V, W, Type> = [
  left: Type extends 'right' | 'full' ? V | undefined : V,
  right: Type extends 'left' | 'full' ? W | undefined : W,
];

/** A stream whose records have the times at which they happened. Operators that are not listed here give a plain stream. */
export class EventStream<out T> extends DStream<T> {
  /** Each record's result, at its time. */
  override map<U extends Value>(fn: ((record: T) => U) & Synchronous<U>): EventStream<U> {
    return this.#timed(super.map(fn));
  }

  /** Each record's awaited result, at its time. */
  override mapAsync<U extends Value>(fn: AsyncMapper<T, U>, options?: MapAsyncOptions): EventStream<U> {
    return this.#timed(super.mapAsync(fn, options));
  }

  /** All of each record's results, at its time. */
  override flatMap<U extends Value>(fn: (record: T) => Iterable<U>): EventStream<U> {
    return this.#timed(super.flatMap(fn));
  }

  /** The records for which `fn` is truthy. */
  override filter<S extends T>(fn: (record: T) => record is S): EventStream<S>;
  override filter<R>(fn: ((record: T) => R) & Synchronous<R>): EventStream<T>;
  override filter(fn: (record: T) => unknown): EventStream<T> {
    return this.#timed(super.filter(fn));
  }

  /** Each key with its value's result, at its time. */
  override mapValues<K, V, U extends Value>(
    this: DStream<Pair<K, V>>,
    fn: ((value: V) => U) & Synchronous<U>,
  ): EventStream<[K, U]> {
    return new EventStream(
      events.keepingTimes(DStream.prototype.mapValues.call(this, fn as never).stream, [this.stream]),
    );
  }

  /** Each key with each of its value's results, at its time. */
  override flatMapValues<K, V, U extends Value>(
    this: DStream<Pair<K, V>>,
    fn: (value: V) => Iterable<U>,
  ): EventStream<[K, U]> {
    return new EventStream(
      events.keepingTimes(DStream.prototype.flatMapValues.call(this, fn as never).stream, [this.stream]),
    );
  }

  /** The records of both. They keep their times if the other stream has times too, and the watermark is the lesser. */
  override union<U>(other: EventStream<U>): EventStream<T | U>;
  override union<U>(other: DStream<U>): DStream<T | U>;
  override union<U>(other: DStream<U>): DStream<T | U> {
    return withTimesOf(super.union(other).stream, [this.stream, other.stream]);
  }

  /** The first record to arrive of each key, at once. A later one is dropped if it is `within` of one that was kept. */
  dropDuplicates<K>(keyOf: ((record: T) => K) & Synchronous<K>, options: DuplicateOptions): EventResults<T, T> {
    return new EventResults(events.dropDuplicates(this.stream, keyOf, options));
  }

  /** Groups each key's values into fixed windows or sessions, by their times. */
  byWindow<K, V>(this: EventStream<Pair<K, V>>, shape: FixedWindowShape): Windows<K, V>;
  byWindow<K, V>(this: EventStream<Pair<K, V>>, shape: SessionShape): Windows<K, V, 'final'>;
  byWindow<K, V>(this: EventStream<Pair<K, V>>, shape: WindowShape): Windows<K, V> {
    return new Windows(events.byWindow(this.stream, shape));
  }

  /** Each pairing of values with the same key whose times are near, as soon as both have come. */
  intervalJoin<K, V, W, Type extends IntervalJoinType = 'inner'>(
    this: EventStream<Pair<K, V>>,
    other: EventStream<Pair<NoInfer<K>, W>>,
    options: IntervalJoinOptions<Type>,
  ): EventResults<[K, Joined<V, W, Type>], [K, V | W]> {
    return new EventResults(events.intervalJoin(this.stream, streamOf('The argument of intervalJoin', other), options));
  }

  /** Calls back with each key's records and timers in order of time, once the watermark has passed them. */
  process<K, V, S, R>(
    this: EventStream<Pair<K, V>>,
    handlers: ProcessHandlers<K, V, S, R>,
    options?: StoreOptions,
  ): EventResults<R, [K, V]> {
    return new EventResults(events.process(this.stream, handlers, options));
  }

  #timed<U>({ stream }: DStream<U>): EventStream<U> {
    return new EventStream(events.keepingTimes(stream, [this.stream]));
  }
}

/** An event stream if all the parents are. */
export function withTimesOf<T>(stream: Stream, parents: readonly Stream[]): DStream<T> {
  const timed = events.keepingTimes(stream, parents);
  return timed.marks ? new EventStream(timed) : new DStream(timed);
}

/** What an event-time operator gives. */
export class EventResults<out T, out Late> extends EventStream<T> {
  #late: DStream<Late> | undefined;

  /** The records that came too late for this operator. Unless they lead to an output, they go to the dead letters. */
  late(): DStream<Late> {
    return (this.#late ??= new DStream(events.late(this.stream)));
  }
}

/** What a window with `emit: 'updates'` gives. A window may come many times, so its results have no event time. */
export class WindowUpdates<out T, out Late> extends DStream<T> {
  #late: DStream<Late> | undefined;

  /** The records that came after all their windows had closed. Unless they lead to an output, they go to the dead letters. */
  late(): DStream<Late> {
    return (this.#late ??= new DStream(events.late(this.stream)));
  }
}

type Results<K, V, C, Emit> = 'updates' extends Emit
  ? WindowUpdates<[K, WindowResult<C>], [K, V]>
  : EventResults<[K, WindowResult<C>], [K, V]>;

/** Windows that wait to be told how to combine their values. That happens in no set order. */
export class Windows<K, V, Emits extends 'final' | 'updates' = 'final' | 'updates'> {
  readonly #aggregate: events.Aggregate;

  /** @internal */
  constructor(aggregate: events.Aggregate) {
    this.#aggregate = aggregate;
  }

  /** Each window's values reduced to one. `fn` must be associative and commutative. */
  reduce<Emit extends Emits = Emits & 'final'>(
    fn: (a: V, b: V) => Returned<V>,
    options?: WindowResultOptions<Emit>,
  ): Results<K, V, V, Emit> {
    return this.#results('reduce', ops.reducer('reduce', fn), options);
  }

  /** As `reduce`, for a result of another type than the values. */
  combine<C, Emit extends Emits = Emits & 'final'>(
    create: ((value: V) => C) & Synchronous<C>,
    add: (combined: C, value: V) => Returned<C>,
    merge: (a: C, b: C) => Returned<C>,
    options?: WindowResultOptions<Emit>,
  ): Results<K, V, C, Emit> {
    return this.#results('combine', ops.combinerOf('combine', [create, add, merge]), options);
  }

  /** How many values each window has. */
  count<Emit extends Emits = Emits & 'final'>(options?: WindowResultOptions<Emit>): Results<K, V, number, Emit> {
    return this.#results('count', { create: () => 1, add: (count) => (count as number) + 1, merge: ops.add }, options);
  }

  #results<C, Emit extends Emits>(name: string, combiner: Combiner, options: WindowResultOptions<Emit> | undefined) {
    const stream = this.#aggregate(name, combiner, options);
    return new (stream.marks ? EventResults : WindowUpdates)(stream) as Results<K, V, C, Emit>;
  }
}
