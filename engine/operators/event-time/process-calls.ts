/** Calls the callbacks of `process`. What a call emits and does to timers takes effect only if it returns. */
import { naming, refusePromise } from '../../compute/record-errors.ts';
import { SafeFold } from '../../compute/safe-fold.ts';
import { usageError } from '../../errors.ts';
import type { Callback } from '../../plan/dataset.ts';
import { copyPlainParts, copyValue } from '../../storage/copy.ts';
import { StateDoubts } from '../state-doubts.ts';
import { StateHandle } from '../state-handle.ts';
import type { State } from '../state.ts';
import { toTime } from './mark.ts';
import type { Moment } from './timed-operator.ts';

/** What a callback of `process` can do. It is valid only during that call, and may be destructured. */
export interface ProcessContext<S, R> {
  /** The key's state. */
  readonly state: State<S>;
  /** The time of the record or the timer, and of all that is emitted. It never falls for one key. */
  readonly time: number;
  readonly emit: (result: R) => void;
  /** `onTimer` is called once the watermark has passed the time. A key has one timer for each time. */
  readonly setTimer: (time: number | Date) => void;
  readonly deleteTimer: (time: number | Date) => void;
}

export interface Handlers {
  onRecord: Callback;
  onTimer: Callback | undefined;
}

/** A timer's call has no value. */
type Call = [key: unknown, time: number, ...value: [unknown?]];

export class ProcessCalls {
  /** The state of the key in hand. */
  state: unknown;
  /** What the last call did to timers, in order. */
  timers: [time: number, isSet: boolean][] = [];
  #results: unknown[] = [];
  readonly #handle = new StateHandle();
  readonly #handlers: Handlers;
  readonly #moment: Moment;
  readonly #fold: SafeFold<Call> | undefined;
  readonly #doubts: StateDoubts;

  constructor(handlers: Handlers, moment: Moment) {
    const { job, label } = moment;
    this.#handlers = handlers;
    this.#moment = moment;
    this.#doubts = new StateDoubts(label, job.errors);
    if (!job.errors.setsAside) return;
    this.#fold = new SafeFold({
      apply: (state, call) => this.#apply(state, call),
      replay: (state, call) => naming(label, () => this.#apply(state, call)),
      alone: (call) => this.#apply(this.#apply(undefined, copyValue(call)), call),
    });
  }

  call(call: Call): void {
    const { job, label, emit } = this.#moment;
    const [key, time, value] = call;
    const isTimer = call.length === 2;
    let fault;
    try {
      this.state = this.#fold ? this.#fold.step(null, this.state, call) : this.#apply(this.state, call);
      fault = this.#fold?.fault;
    } catch (error) {
      fault = { error, alone: undefined };
      if (!isTimer) job.errors.halt(label, job.errors.suspect(label, [key, value], error));
    }
    if (fault && isTimer) job.errors.haltWithNoRecord(`${label}, in the timer at ${time},`, key, fault.error);
    if (!isTimer) this.#doubts.note(null, key, value, fault);
    if (fault) this.timers = [];
    else for (const result of this.#results) emit(result, time);
  }

  endKey(): void {
    this.#doubts.settle();
    this.#fold?.settle();
  }

  #apply(state: unknown, call: Call): unknown {
    const { onRecord, onTimer } = this.#handlers;
    const [key, time, value] = call;
    const [results, timers]: [unknown[], typeof this.timers] = [(this.#results = []), (this.timers = [])];
    this.#handle.reset(state, false);
    const context: ProcessContext<unknown, unknown> = {
      state: this.#handle,
      time,
      // A result may be the state, or hold part of it.
      emit: (result) => void results.push(copyPlainParts(result)),
      setTimer(at) {
        if (!onTimer) throw usageError('process set a timer, and has no onTimer. Give it one.');
        timers.push([toTime(at), true]);
      },
      deleteTimer: (at) => void timers.push([toTime(at), false]),
    };
    const returned = call.length === 2 ? onTimer?.(copyValue(key), context) : onRecord(copyValue(key), value, context);
    refusePromise(this.#moment.label, returned);
    return this.#handle.value;
  }
}
