/** Calls the callback of a `mapAsync`, and tells a bad record from a service that is down. */
import type { Callback } from '../../contract/checks.ts';
import { MillraceError } from '../../errors.ts';
import { backoff, retry } from '../../retry.ts';
import { copyPlainParts } from '../../storage/copy.ts';
import { startTimer, systemClock } from '../../system.ts';
import { showsOutage } from './outage.ts';

export interface CallSettings {
  fn: Callback;
  timeout: number;
  retries: number;
}

/** The fault is `unknown` if there was no good record to compare with, or no need to. */
export type Outcome = { result: unknown } | { error: unknown; fault: 'record' | 'service' | 'unknown' };

export class CallTimeoutError extends Error {}

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 2000;

const blamesRecord = (error: unknown) => error instanceof MillraceError && error.kind === 'input';

/** It lasts as long as the process, so that a batch of one bad record can be judged by an earlier batch's good one. */
export class Service {
  /** How many records have failed for an unknown reason while none had passed. */
  unexplainedFailures = 0;
  readonly #settings: CallSettings;
  #lastGood: { record: unknown } | undefined;

  constructor(settings: CallSettings) {
    this.#settings = settings;
  }

  get hasAnswered(): boolean {
    return this.#lastGood !== undefined;
  }

  /** If it `judges`, a record is at fault only if a good one passes both before its last retry and after it. */
  async call(record: unknown, judges: boolean, stopped: AbortSignal): Promise<Outcome> {
    const { retries } = this.#settings;
    let wasUp: boolean | undefined;
    const attempt = async (count: number) => {
      if (count > retries) wasUp = judges && count > 1 ? await this.#isUp() : this.hasAnswered || undefined;
      return this.#callOnce(record);
    };
    try {
      const result = await retry(attempt, {
        clock: systemClock,
        signal: stopped,
        when: (error) => !blamesRecord(error),
        pause: (failures) => (failures > retries ? undefined : backoff(failures, FIRST_PAUSE_MS, LONGEST_PAUSE_MS)),
      });
      this.#lastGood = { record };
      return { result };
    } catch (error) {
      if (blamesRecord(error)) return { error, fault: 'record' };
      if (showsOutage(error)) return { error, fault: 'service' };
      if (!judges || wasUp === undefined || stopped.aborted) return { error, fault: 'unknown' };
      return { error, fault: wasUp && (await this.#isUp()) ? 'record' : 'service' };
    }
  }

  async #isUp(): Promise<boolean | undefined> {
    if (!this.#lastGood) return undefined;
    return this.#callOnce(this.#lastGood.record).then(
      () => true,
      () => false,
    );
  }

  /** The callback gets a copy, so that a retry and a dead letter have the record as it came. */
  #callOnce(record: unknown): Promise<unknown> {
    const { fn, timeout } = this.#settings;
    const call = new AbortController();
    // A signal costs more than all the rest of a call, and is made only when it is read.
    const context = {
      get signal() {
        return call.signal;
      },
    };
    return new Promise((resolve, reject) => {
      const result = Promise.resolve(fn(copyPlainParts(record), context));
      const cancel = startTimer(timeout, () => {
        const error = new CallTimeoutError(`the call timed out after ${timeout} ms`);
        reject(error);
        call.abort(error);
      });
      void result.then(resolve, reject).then(cancel);
    });
  }
}
