/**
 * Tumbling and sliding windows, numbered by their starts. An entry holds a run of windows of one key, as many as any record
 * is in. So a record is in a run's first few windows or in its last few, and is stored once for the run, not once for each.
 */
import type { Merger } from '../../compute/merger.ts';
import type { Combiner } from '../../plan/dataset.ts';
import { copyValue } from '../../storage/copy.ts';
import { byTime, indexAt } from './timed-list.ts';
import type { EntryKey, Keeper, Moment, TimedOperator } from './timed-operator.ts';
import { combineByGroup, isSpan, mergerOf, type Span, type WindowInput } from './window-input.ts';

export interface FixedWindows {
  length: number;
  slide: number;
  offset: number;
}

type Share = [window: number, value: unknown];

/** From the run's first open window: the values that count up to a window, and those that count from one. Both in order. */
type Run = [open: number, upTo: Share[], from: Share[]];

/** Never added to. */
const NO_SHARES: Share[] = [];
const NOTHING = Symbol('no value');

export function fixedWindows(
  shape: FixedWindows,
  combiner: Combiner,
  aggregate: string,
  emit: 'final' | 'updates',
): TimedOperator<Run, WindowInput> {
  const { length, slide, offset } = shape;
  return {
    settings: `with ${aggregate}, of ${length} ms every ${slide} ms from ${offset}${emit === 'updates' ? ', as updates' : ''}`,
    horizon: length,
    period: slide,
    holds: 'windows',
    route(next, job, label, was) {
      const open = firstEndingAfter(shape, was);
      const groupOf = (time: number) => {
        const first = firstEndingAfter(shape, time);
        const last = lastStartingBy(shape, time);
        return first > last ? 'none' : last < open ? 'alone' : first + last;
      };
      return combineByGroup(combiner, groupOf, next, job, label);
    },
    keep: (moment) => new RunKeeper(shape, combiner, emit, moment),
  };
}

const lastStartingBy = ({ slide, offset }: FixedWindows, time: number) => Math.floor((time - offset) / slide);
const firstEndingAfter = (shape: FixedWindows, time: number) => lastStartingBy(shape, time - shape.length) + 1;

/** A class, since V8 drops the compiled code of a batch's closures at the next full collection. */
class RunKeeper implements Keeper<Run, WindowInput> {
  readonly #shape: FixedWindows;
  readonly #isFinal: boolean;
  readonly #moment: Moment;
  readonly #merger: Merger;
  readonly #perRun: number;
  readonly #wasOpen: number;

  constructor(shape: FixedWindows, combiner: Combiner, mode: 'final' | 'updates', moment: Moment) {
    this.#shape = shape;
    this.#isFinal = mode === 'final';
    this.#moment = moment;
    this.#merger = mergerOf(moment, combiner);
    this.#perRun = Math.max(1, Math.floor(shape.length / shape.slide));
    this.#wasOpen = firstEndingAfter(shape, moment.was);
  }

  divide(key: unknown, inputs: WindowInput[][], visit: (key: EntryKey, inputs: WindowInput[][]) => void): void {
    const spans = this.#onTime(key, inputs[0]!);
    // In order of time, each run's spans lie side by side.
    for (let from = 0, run = -Infinity; from < spans.length;) {
      run = Math.max(run + 1, this.#firstRunOf(spans[from]!));
      let to = from + 1;
      while (to < spans.length && this.#firstRunOf(spans[to]!) <= run) to++;
      const own = spans.slice(from, to);
      for (let i = 0; i < own.length; i++) {
        const span = own[i]!;
        if (this.#lastRunOf(span) === run) from++;
        else own[i] = [span[0], span[1], copyValue(span[2])];
      }
      visit([key, run], [own]);
    }
  }

  advance(entryKey: EntryKey, stored: Run | undefined, inputs: WindowInput[][]): [Run, number] | undefined {
    const key = entryKey[0];
    const spans = inputs[0] as Span[];
    const last = ((entryKey[1] as number) + 1) * this.#perRun - 1;
    const open = Math.max(last + 1 - this.#perRun, this.#wasOpen);
    let upTo = stored?.[1] ?? NO_SHARES;
    let from = stored?.[2] ?? NO_SHARES;
    let touchedUpTo = -Infinity;
    let touchedFrom = Infinity;
    for (const span of spans) {
      const until = lastStartingBy(this.#shape, span[0]);
      if (until < last) {
        upTo = this.#withShare(key, upTo, until, span[2]);
        touchedUpTo = Math.max(touchedUpTo, until);
      } else {
        const first = Math.max(firstEndingAfter(this.#shape, span[0]), open);
        from = this.#withShare(key, from, first, span[2]);
        touchedFrom = Math.min(touchedFrom, first);
      }
    }
    if (!this.#isFinal) this.#emit(key, upTo, from, windowsAmong(open, last, touchedUpTo, touchedFrom));

    // Closing is left until the run falls due, which gives a key's windows in order of time.
    const mayClose = spans.length === 0 || !this.#isFinal;
    const stillOpen = Math.max(open, mayClose ? firstEndingAfter(this.#shape, this.#moment.now) : open);
    if (stillOpen > open) {
      const closing = windowsAmong(open, Math.min(last, stillOpen - 1), upTo.at(-1)?.[0], from[0]?.[0]);
      if (this.#isFinal) this.#emit(key, upTo, from, closing);
      if (closing.length > 0) this.#moment.pass(this.#endOf(closing.at(-1)!) - 1);
    }
    return stillOpen > last ? undefined : this.#keptFrom(stillOpen, key, upTo, from);
  }

  countOpen(run: Run): number {
    const open = run[0];
    const end = (Math.floor(open / this.#perRun) + 1) * this.#perRun;
    const early = (run[1].at(-1)?.[0] ?? open - 1) - open + 1;
    return Math.min(end - open, early + end - (run[2][0]?.[0] ?? end));
  }

  #onTime(key: unknown, inputs: WindowInput[]): Span[] {
    let isSorted = true;
    for (let i = 0; i < inputs.length; i++) {
      const input = inputs[i]!;
      if (!isSpan(input)) this.#moment.late([key, input[1]]);
      isSorted &&= isSpan(input) && (i === 0 || inputs[i - 1]![0] <= input[0]);
    }
    return isSorted ? (inputs as Span[]) : inputs.filter(isSpan).sort(byTime);
  }

  #keptFrom(open: number, key: unknown, upTo: Share[], from: Share[]): [Run, number] | undefined {
    if (upTo.length > 0 && upTo[0]![0] < open) upTo = upTo.slice(indexAt(upTo, open));
    if (from.length > 0 && from[0]![0] < open) {
      const begun = indexAt(from, open + 1);
      let sum = from[0]![1];
      for (let i = 1; i < begun; i++) sum = this.#merger.apply(key, sum, from[i]![1]);
      from = from.toSpliced(0, begun, [open, sum]);
    }
    const next = upTo.length > 0 ? open : from[0]?.[0];
    return next === undefined ? undefined : [[open, upTo, from], this.#endOf(next) - 1];
  }

  /** The windows are in order, and each has a share. It takes one pass over the shares, however many they are. */
  #emit(key: unknown, upTo: Share[], from: Share[], windows: readonly number[]): void {
    const earlier = new Array<unknown>(windows.length);
    let sum: unknown = NOTHING;
    for (let i = windows.length - 1, next = upTo.length - 1; i >= 0; i--) {
      for (; next >= 0 && upTo[next]![0] >= windows[i]!; next--) sum = this.#plus(key, sum, upTo[next]![1]);
      earlier[i] = this.#plus(key, NOTHING, sum);
    }
    sum = NOTHING;
    for (let i = 0, next = 0; i < windows.length; i++) {
      for (; next < from.length && from[next]![0] <= windows[i]!; next++) sum = this.#plus(key, sum, from[next]![1]);
      const end = this.#endOf(windows[i]!);
      const result = { start: end - this.#shape.length, end, value: this.#plus(key, earlier[i], sum) };
      this.#moment.emit([copyValue(key), result], end - 1);
    }
  }

  /** It may change `sum`, and leaves `more` as it is. */
  #plus(key: unknown, sum: unknown, more: unknown): unknown {
    if (more === NOTHING) return sum;
    return sum === NOTHING ? copyValue(more) : this.#merger.apply(key, sum, copyValue(more));
  }

  #withShare(key: unknown, shares: Share[], window: number, value: unknown): Share[] {
    if (shares.length === 0) return [[window, value]];
    const at = indexAt(shares, window);
    if (at === shares.length) shares.push([window, value]);
    else if (shares[at]![0] === window) shares[at]![1] = this.#merger.apply(key, shares[at]![1], value);
    else shares.splice(at, 0, [window, value]);
    return shares;
  }

  #firstRunOf(span: Span): number {
    return Math.floor(Math.max(firstEndingAfter(this.#shape, span[0]), this.#wasOpen) / this.#perRun);
  }

  #lastRunOf(span: Span): number {
    return Math.floor(lastStartingBy(this.#shape, span[0]) / this.#perRun);
  }

  #endOf(window: number): number {
    return this.#shape.offset + window * this.#shape.slide + this.#shape.length;
  }
}

/** Of the windows from `first` to `last`, those up to `upTo` and those from `from` on. */
function windowsAmong(first: number, last: number, upTo = -Infinity, from = Infinity): number[] {
  const windows: number[] = [];
  for (let window = first; window <= Math.min(last, upTo); window++) windows.push(window);
  for (let window = Math.max(first, from, upTo + 1); window <= last; window++) windows.push(window);
  return windows;
}
