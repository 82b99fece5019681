// The callbacks that a step can name; the twin of Functions.java in bench/spark/.
// Some change their argument in place, where their twins copy it: no other consumer may notice.
import type { State } from 'millrace';
import type { Step } from './pipeline.ts';
import { type Pair, show, type Value, weigh } from './values.ts';

const FALSY = [0, '', false, null];

const choice = (value: Value, among: number) => ((weigh(value) % among) + among) % among;
const text = (value: Value) => (typeof value === 'string' ? value : show(value));
const sort = (list: Value) => (list as Value[]).sort((a, b) => Number(show(a) > show(b)) - Number(show(a) < show(b)));

function named<F>(step: Step, functions: Record<string, F>): F {
  const fn = functions[step.fn ?? ''];
  if (!fn) throw new Error(`${step.op} has no callback named ${step.fn}`);
  return fn;
}

export const mapper = (step: Step, time: number) =>
  named<(value: Value) => Value>(step, {
    same: (value) => value,
    weigh,
    show,
    positive: (value) => choice(value, 9) + 1,
    stamp: (value) => [value, time],
    rekey: (value) => [structuredClone(step.records![choice(value, step.records!.length)]), weigh(value)],
    widenKey: (record) => [[(record as Pair)[0], choice(record, 2) === 0], (record as Pair)[1]],
    textKey: (value) => [show(value), weigh(value)],
    overwrite: (record) => (record as Pair).fill(weigh((record as Pair)[1]) + 1, 1),
    sort,
    sortBoth: (sides) => (sides as Pair).map(sort),
  });

export const expander = (step: Step) =>
  named<(value: Value) => Value[]>(step, {
    repeat: (value) => Array.from({ length: choice(value, 3) }, () => structuredClone(value)),
    withWeight: (value) => [value, weigh(value)],
  });

export const predicate = (step: Step) =>
  named<(value: Value) => boolean>(step, {
    most: (value) => choice(value, 4) !== 0,
    half: (value) => choice(value, 2) === 0,
    nonZero: (record) => weigh((record as Pair)[1]) !== 0,
  });

export const add = (a: Value, b: Value) => weigh(a) + weigh(b);
export const subtract = (a: Value, b: Value) => weigh(a) - weigh(b);

export const reducer = (step: Step) =>
  named<(a: Value, b: Value) => number | string>(step, {
    sum: add,
    max: (a, b) => Math.max(weigh(a), weigh(b)),
    concat: (a, b) => text(a) + text(b),
  });

export const partitionMapper = (step: Step) =>
  named<(records: Iterable<Value>, partition: number) => Value[]>(step, {
    each: (records) => Array.from(records, weigh),
    index: (_, partition) => [partition],
    label: (records, partition) => [[partition, [...records]]],
  });

export const append = (list: Value[], value: Value) => appendAll(list, [value]);

export function appendAll(list: Value[], more: Value[]): Value[] {
  list.push(...more);
  return list;
}

/** For `updateStateByKey`. */
export const updater =
  (step: Step) =>
  (values: Value[], state: Value, { key, time }: { key: Value; time: number }): Value => {
    const total = values.reduce<number>((sum, value) => sum + weigh(value), state === undefined ? 0 : weigh(state));
    return named<() => Value>(step, {
      total: () => total,
      dropIdle: () => (values.length === 0 ? undefined : total),
      dropSome: () => (choice(total, 3) === 0 ? undefined : total + 1),
      falsy: () => FALSY[choice([state, total], FALSY.length)],
      keyAndTime: () => [key, time, total],
      history: () => [weigh(state), values],
    })();
  };

/** For `mapWithState`. */
export const tracker =
  (step: Step) =>
  (key: Value, value: Value, state: State<Value>, time: number): Value => {
    if (state.isTimingOut()) return [key, ['timed out', value, state.get(), time]];
    const before = state.getOption();
    const total = (state.exists() ? weigh(before) : 0) + weigh(value);
    return named<() => Value>(step, {
      runningSum() {
        state.update(total);
        return [key, total];
      },
      session() {
        state.update(total);
        if (choice(total, 3) !== 0) return undefined;
        state.remove();
        return [key, [before, state.exists()]];
      },
      firstOnly() {
        if (!state.exists() && choice(value, 3) !== 0) state.update(value);
        return [key, [before, time]];
      },
      falsy() {
        state.update(FALSY[choice(total, FALSY.length)]);
        return before;
      },
    })();
  };
