/** Calls a `mapWithState` function. Under 'dead-letter', a call that throws leaves no mark. */
import type { Callback, Consumer } from '../plan/dataset.ts';
import type { KeyId } from '../storage/keys.ts';
import { copyPlainParts, copyValue } from '../storage/copy.ts';
import type { Job } from '../compute/job.ts';
import { naming, refusePromise } from '../compute/record-errors.ts';
import { SafeFold } from '../compute/safe-fold.ts';
import { StateDoubts } from './state-doubts.ts';
import { StateHandle } from './state-handle.ts';

/** `at` is where its result waits, if it does. */
type Call = [key: unknown, value: unknown, at: number];

const MAX_KEPT_CALLS = 100_000;

export class StateCalls {
  /** After a call: the key's state, and what the callback did to it. */
  readonly state = new StateHandle();
  readonly #job: Job;
  readonly #label: string;
  readonly #fn: Callback;
  readonly #push: Consumer['push'];
  readonly #fold: SafeFold<Call> | undefined;
  /** Results wait while their calls may be made again, so that what is emitted agrees with the state that is kept. */
  readonly #waiting: unknown[] = [];
  readonly #doubts: StateDoubts;

  constructor(job: Job, label: string, fn: Callback, push: Consumer['push']) {
    this.#job = job;
    this.#label = label;
    this.#fn = fn;
    this.#push = push;
    this.#doubts = new StateDoubts(label, job.errors);
    if (!job.errors.setsAside) return;
    const apply = (before: unknown, [key, value, at]: Call) => {
      this.#waiting[at] = this.#call(key, value, before, false);
      return this.state.value;
    };
    this.#fold = new SafeFold({
      apply,
      replay: (before, call) => naming(label, () => apply(before, call)),
      // The second call takes the path of a key that has state.
      alone: ([key, value]) => {
        this.#call(key, copyValue(value), undefined, false);
        this.#call(key, value, this.state.value, false);
      },
    });
  }

  /** Says whether the call succeeded. If not, `state` has what the key had before it. */
  onRecord(id: KeyId, key: unknown, value: unknown, before: unknown): boolean {
    if (this.#fold) return this.#onRecordSafely(this.#fold, id, key, value, before);
    let result;
    try {
      result = this.#call(key, value, before, false);
    } catch (error) {
      const { errors } = this.#job;
      return errors.halt(this.#label, errors.suspect(this.#label, [key, value], error));
    }
    if (result !== undefined) this.#push(result);
    return true;
  }

  /** Call it after the last record, and before any timeout. */
  settle(): void {
    this.#doubts.settle();
    this.release();
  }

  /** Emits the results that wait. No call made so far will be made again. */
  release(): void {
    this.#fold?.settle();
    this.#emit();
  }

  onTimeout(key: unknown, before: unknown): void {
    let result;
    try {
      result = this.#call(key, undefined, before, true);
    } catch (error) {
      return this.#job.errors.haltWithNoRecord(`${this.#label}, as a key timed out with no value,`, key, error);
    }
    if (result !== undefined) this.#push(result);
  }

  #call(key: unknown, value: unknown, before: unknown, isTimingOut: boolean): unknown {
    const { state } = this;
    state.reset(before, isTimingOut);
    const result = this.#fn(copyValue(key), value, state, this.#job.time);
    refusePromise(this.#label, result);
    // The result may be the state, or hold part of it.
    return typeof state.value === 'object' ? copyPlainParts(result) : result;
  }

  #onRecordSafely(fold: SafeFold<Call>, id: KeyId, key: unknown, value: unknown, before: unknown): boolean {
    const after = fold.step(id, before, [key, value, this.#waiting.length]);
    if (fold.fault) this.state.reset(after, false);
    this.#doubts.note(id, key, value, fold.fault);
    if (this.#waiting.length >= MAX_KEPT_CALLS) fold.settle();
    if (fold.kept === 0) this.#emit();
    return !fold.fault;
  }

  #emit(): void {
    const waiting = this.#waiting;
    for (let i = 0; i < waiting.length; i++) if (waiting[i] !== undefined) this.#push(waiting[i]);
    waiting.length = 0;
  }
}
