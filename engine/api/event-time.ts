/** Checks the options of the event-time operators, and declares their nodes. EventStream gives them their types. */
import { checkCount, checkDuration, checkFlag, checkOptions, checkSynchronous, refuse } from '../contract/checks.ts';
import { usageError } from '../errors.ts';
import { duplicates } from '../operators/event-time/duplicates.ts';
import { fixedWindows } from '../operators/event-time/fixed-windows.ts';
import { intervalJoin as joining } from '../operators/event-time/interval-join.ts';
import { markSpec } from '../operators/event-time/mark.ts';
import { process as processing } from '../operators/event-time/process.ts';
import { sessions } from '../operators/event-time/sessions.ts';
import type { TimedOperator } from '../operators/event-time/timed-operator.ts';
import { timedSpec } from '../operators/event-time/timed-plan.ts';
import type { Combiner } from '../plan/dataset.ts';
import { hours } from './durations.ts';
import type {
  DuplicateOptions,
  EventTimeOptions,
  IntervalJoinOptions,
  WindowResultOptions,
  WindowShape,
} from './event-types.ts';
import { child, commonSlide, type Stream } from './streams.ts';
import type { StoreOptions } from './types.ts';

const STORE_OPTIONS = ['id', 'numPartitions'] as const;

function checkOffset(what: string, offset: unknown): number {
  return Number.isSafeInteger(offset) ? (offset as number) : refuse(what, 'a whole number of milliseconds', offset);
}

export function withEventTime(parent: Stream, fn: unknown, given: EventTimeOptions): Stream {
  const name = 'withEventTime';
  const options = checkOptions(name, given, ['delay', 'idleAfter', 'maxAhead', 'ordered', 'id']);
  const { delay, idleAfter, maxAhead = hours(24), ordered = false } = options;
  const spec = markSpec({
    timeOf: checkSynchronous(name, fn),
    delay: checkCount(`The delay of ${name}, in milliseconds,`, delay),
    idleAfter: idleAfter === undefined ? undefined : checkDuration(`idleAfter of ${name}`, idleAfter),
    maxAhead: maxAhead === Infinity ? maxAhead : checkCount(`maxAhead of ${name}`, maxAhead),
    ordered: checkFlag(`ordered of ${name}`, ordered),
  });
  const stream = child(parent, { name, requestedId: options.id, spec, callback: fn });
  return { ...stream, marks: [stream.node] };
}

export function refusePlain(name: string): never {
  throw usageError(
    `${name} needs a stream with event time, and this one has none. Call withEventTime before it. Only per-record ` +
      "operators, union and the event-time operators keep the times, and a window with emit: 'updates' does not.",
  );
}

/** `result`, which has the records of the `parents` with their times. */
export function keepingTimes(result: Stream, parents: readonly Stream[]): Stream {
  return parents.every(({ marks }) => marks)
    ? { ...result, marks: [...new Set(parents.flatMap(({ marks }) => marks!))] }
    : result;
}

function timed<Kept, Input>(
  name: string,
  parents: [Stream, ...Stream[]],
  operator: TimedOperator<Kept, Input>,
  options: StoreOptions,
  callback?: unknown,
): Stream {
  const [{ graph }] = parents;
  const { marks = refusePlain(name) } = keepingTimes({ graph, node: parents[0].node }, parents);
  const spec = timedSpec(operator, marks, graph.partitionsFor(name, options));
  const slide = commonSlide(graph, parents, name);
  const node = graph.addStream({
    name,
    slide,
    parents: parents.map((each) => each.node),
    spec,
    callback,
    requestedId: options.id,
  });
  return { graph, node, marks };
}

export function dropDuplicates(parent: Stream, keyOf: unknown, given: DuplicateOptions): Stream {
  const name = 'dropDuplicates';
  const options = checkOptions(name, given, ['within', ...STORE_OPTIONS]);
  const within = checkCount(`within of ${name}, in milliseconds,`, options.within);
  return timed(name, [parent], duplicates(checkSynchronous(name, keyOf), within), options, keyOf);
}

export type Aggregate = (aggregate: string, combiner: Combiner, options: WindowResultOptions | undefined) => Stream;

/** Checks the shape at once, and gives the way to declare a window of it. */
export function byWindow(parent: Stream, given: WindowShape): Aggregate {
  const name = 'byWindow';
  const shape = checkOptions<Partial<Record<'length' | 'slide' | 'offset' | 'gap', number>>>(name, given, [
    'length',
    'slide',
    'offset',
    'gap',
  ]);
  const isSession = shape.gap !== undefined;
  if (isSession && (shape.length ?? shape.slide ?? shape.offset) !== undefined) {
    throw usageError(`${name} takes either { length, slide, offset } or { gap }, and not both.`);
  }
  const length = checkDuration(`The ${isSession ? 'gap' : 'length'} of ${name}`, shape.gap ?? shape.length);
  const slide = checkDuration(`The slide of ${name}`, shape.slide ?? length);
  const offset = ((checkOffset(`The offset of ${name}`, shape.offset ?? 0) % slide) + slide) % slide;

  return (aggregate, combiner, options) => {
    const { emit = 'final', ...store } = checkOptions(aggregate, options, ['emit', ...STORE_OPTIONS]);
    if (emit !== 'final' && (emit !== 'updates' || isSession)) {
      refuse(`emit of ${aggregate}`, isSession ? "'final' for sessions" : "'final' or 'updates'", emit);
    }
    if (isSession) return timed(name, [parent], sessions(length, combiner, aggregate), store, combiner.add);
    const { marks, ...stream } = timed(
      name,
      [parent],
      fixedWindows({ length, slide, offset }, combiner, aggregate, emit),
      store,
      combiner.add,
    );
    return emit === 'final' ? { ...stream, marks } : stream;
  };
}

export function intervalJoin(left: Stream, right: Stream, given: IntervalJoinOptions): Stream {
  const name = 'intervalJoin';
  const { type = 'inner', ...options } = checkOptions(name, given, ['before', 'after', 'type', ...STORE_OPTIONS]);
  const [before, after] = [
    checkOffset(`before of ${name}`, options.before),
    checkOffset(`after of ${name}`, options.after),
  ];
  if (before + after < 0)
    throw usageError(`${name} could match nothing, as its range would end before it starts. Raise before or after.`);
  if (!['inner', 'left', 'right', 'full'].includes(type))
    refuse(`The type of ${name}`, "'inner', 'left', 'right' or 'full'", type);
  return timed(name, [left, right], joining({ before, after, type }), options);
}

export function process(
  parent: Stream,
  handlers: { onRecord?: unknown; onTimer?: unknown },
  given: StoreOptions | undefined,
): Stream {
  const name = 'process';
  const { onRecord, onTimer } = checkOptions(name, handlers, ['onRecord', 'onTimer']);
  const operator = processing({
    onRecord: checkSynchronous(`${name} (onRecord)`, onRecord).bind(handlers),
    onTimer: onTimer === undefined ? undefined : checkSynchronous(`${name} (onTimer)`, onTimer).bind(handlers),
  });
  return timed(name, [parent], operator, checkOptions(name, given, STORE_OPTIONS), onRecord);
}

export function late(parent: Stream): Stream {
  return child(parent, { name: 'late', spec: { kind: 'side' } });
}
