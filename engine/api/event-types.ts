import type { ProcessContext } from '../operators/event-time/process-calls.ts';
import type { IdOptions, StoreOptions } from './types.ts';

/** The options of `withEventTime`. */
export interface EventTimeOptions extends IdOptions {
  /** How far a record may be behind the newest before it, and not be late. Results wait this long. */
  delay: number;
  /** Once the stream has had nothing for this long, its mark follows the clock. Without it, silence holds results back. */
  idleAfter?: number;
  /** A record further ahead of the clock is set aside. Default a day. */
  maxAhead?: number;
  /** A backlog comes in order of time too, within `delay`, so results need not wait for its end. Default false. */
  ordered?: boolean;
}

/** The options of `dropDuplicates`. */
export interface DuplicateOptions extends StoreOptions {
  /** A record is a duplicate if one with its key was kept at most this far from it in time. */
  within: number;
}

/** Windows of one length, whose starts are `offset` past the multiples of `slide`. */
export interface FixedWindowShape {
  length: number;
  /** By default, the length. */
  slide?: number;
  /** Default 0, which puts hours and days on those of UTC. It may be negative. */
  offset?: number;
}

/** Windows that last until a key has been silent for longer than `gap`. */
export interface SessionShape {
  gap: number;
}

/** What `byWindow` takes. */
export type WindowShape = FixedWindowShape | SessionShape;

/** The options of an event-time window's `reduce`, `combine` and `count`. */
export interface WindowResultOptions<Emit = 'final' | 'updates'> extends StoreOptions {
  /** `final` (the default) gives a window once, when it closes. `updates` gives it in each batch that adds to it. */
  emit?: Emit;
}

/** One key's window, from `start` up to but not including `end`. */
export interface WindowResult<V> {
  start: number;
  end: number;
  value: V;
}

/** Which unmatched records an `intervalJoin` gives too. */
export type IntervalJoinType = 'inner' | 'left' | 'right' | 'full';

/**
 * The options of `intervalJoin`. A right record matches if it is from `before` before the left one to `after` after it.
 * Either may be negative.
 */
export interface IntervalJoinOptions<Type extends IntervalJoinType = IntervalJoinType> extends StoreOptions {
  before: number;
  after: number;
  /** Default `inner`. */
  type?: Type;
}

/** Whatever a callback happens to return, as long as it is no promise. */
type Ignored = void | null | boolean | number | bigint | string | (object & { then?: undefined });

/** The callbacks of `process`, for keys `K`, values `V`, state `S` and results `R`. */
export interface ProcessHandlers<K, V, S, R> {
  onRecord: (key: K, value: V, context: ProcessContext<S, R>) => Ignored;
  /**
   * A timer that is set in the past fires next. Timers that go on setting timers are an error if they stay at one time,
   * or keep a flush from ending.
   */
  onTimer?: (key: K, context: ProcessContext<S, R>) => Ignored;
}
