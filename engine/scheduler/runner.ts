/** Keeps a pipeline going in one process: it runs the receivers, and stands in for the schedule. */
import { isTransient, messageOf, usageError } from '../errors.ts';
import { CLOCK_SKEW_MS } from '../plan/due.ts';
import { retry } from '../retry.ts';
import { hasReceivers, runReceivers } from './receivers.ts';
import { notify } from './listeners.ts';
import type { Scheduler } from './scheduler.ts';

export interface RunOptions {
  /** Run batches back to back, and end once the sources are empty. */
  drain?: boolean;
  /** After a drain, let out all that event-time operators hold. */
  flush?: boolean;
  /** Run the batch time that has just passed, where Spark would wait for the next. */
  immediate?: boolean;
}

/** A receiver has no end, so a drain takes this long a silence for one. */
const RECEIVER_SILENCE_MS = 1000;
const DRAIN_TRIES = 5;
const DRAIN_RETRY_MS = 1000;
/** A paused pipeline with a long interval should still notice soon that it has been resumed. */
const PAUSED_POLL_MS = 1000;

export class Runner {
  /** Settles once everything has stopped. It rejects with the error that halted the pipeline. */
  readonly done: Promise<void>;
  readonly #scheduler: Scheduler;
  readonly #stop = new AbortController();
  readonly #abandon = new AbortController();
  readonly #stopReceiving = new AbortController();
  readonly #receiving: Promise<void>;
  #takeReceived = false;

  /** The caller opens the scheduler first, and closes it afterwards. */
  constructor(scheduler: Scheduler, options: RunOptions = {}) {
    this.#scheduler = scheduler;
    notify(scheduler.runtime, 'onStreamingStarted', { time: scheduler.runtime.ports.clock.now() });
    this.#receiving = runReceivers(scheduler.runtime, this.#stopReceiving.signal);
    this.#receiving.catch(() => this.#stop.abort());
    this.done = this.#run(options);
  }

  /** Ends after the batch in hand. With `graceful`, it first also processes all that the receivers have taken in. */
  stop({ graceful = false } = {}): void {
    this.#takeReceived ||= graceful;
    this.#stopReceiving.abort();
    this.#stop.abort();
  }

  /** Ends without waiting for the batch in hand, which the next run does again. */
  abandon(): void {
    this.stop();
    this.#abandon.abort();
  }

  async #run({ drain, flush, immediate }: RunOptions): Promise<void> {
    try {
      await (drain ? this.#drain() : this.#followClock(immediate));
      this.#stopReceiving.abort();
      await this.#receiving;
      const isDrainComplete = drain && !this.#stop.signal.aborted;
      if ((this.#takeReceived || isDrainComplete) && hasReceivers(this.#scheduler.runtime)) {
        await this.#runUntilEmpty(this.#abandon.signal, { onlyReceived: !drain });
      }
      if (flush && isDrainComplete) await this.#runUntilEmpty(this.#stop.signal, { flush });
    } finally {
      this.#stopReceiving.abort();
      await this.#receiving.catch(() => {});
    }
  }

  async #followClock(immediate = false): Promise<void> {
    const { pipeline, ports } = this.#scheduler.runtime;
    const { clock } = ports;
    const stop = this.#stop.signal;
    const timeAfter = (time: number) => (Math.floor(time / pipeline.batchInterval) + 1) * pipeline.batchInterval;
    const ahead = (this.#scheduler.committed?.head.time ?? 0) - clock.now();
    if (ahead > CLOCK_SKEW_MS) {
      ports.log.info(
        `Batch times are ${Math.ceil(ahead / 1000)} s ahead of the clock, after a drain or a clock that was wrong. ` +
          'They go on from there.',
      );
    }

    let wakeAt = immediate ? 0 : timeAfter(clock.now());
    for (;;) {
      // A wait of more than an interval means that the clock has been set back.
      const isEarly = () => clock.now() < wakeAt && wakeAt - clock.now() <= pipeline.batchInterval;
      while (isEarly() && !stop.aborted) await clock.sleep(wakeAt - clock.now(), stop);
      if (stop.aborted) return;
      wakeAt = timeAfter(clock.now());
      try {
        const { status } = await this.#scheduler.tick({ stop, abandon: this.#abandon.signal });
        if (status === 'paused') wakeAt = Math.min(wakeAt, clock.now() + PAUSED_POLL_MS);
      } catch (error) {
        this.#rethrowUnlessTransient(error);
      }
    }
  }

  async #drain(): Promise<void> {
    const { runtime } = this.#scheduler;
    const stop = this.#stop.signal;
    await this.#runUntilEmpty(stop);
    while (hasReceivers(runtime) && !stop.aborted) {
      await runtime.ports.clock.sleep(RECEIVER_SILENCE_MS, stop);
      if (!(await this.#runUntilEmpty(stop))) return;
    }
  }

  /** Says whether there was any input. */
  async #runUntilEmpty(stop: AbortSignal, { onlyReceived = false, flush = false } = {}): Promise<boolean> {
    const { pipeline, ports } = this.#scheduler.runtime;
    let hadInput = false;
    const tick = () => this.#scheduler.tick({ drain: true, flush, stop, abandon: this.#abandon.signal });
    const pause = (failures: number, error: unknown) => {
      if (failures === DRAIN_TRIES) return undefined;
      this.#rethrowUnlessTransient(error);
      return DRAIN_RETRY_MS * failures;
    };
    while (!stop.aborted) {
      const result = await retry(tick, { clock: ports.clock, signal: stop, pause }).catch((error: unknown) => {
        if (!stop.aborted || !isTransient(error)) throw error;
      });
      if (!result) break;
      const sources = result.batches.flatMap((batch) => batch.sources).filter(({ bytes }) => bytes > 0);
      hadInput ||= sources.length > 0;
      // Other sources may never run dry, and can be read again later.
      if (onlyReceived && !sources.some(({ id }) => pipeline.sources.get(id)?.receive)) break;
      if (result.status === 'paused') throw usageError(`"${pipeline.name}" is paused. Run \`millrace resume\` first.`);
      if (result.status === 'drained') break;
    }
    return hadInput;
  }

  #rethrowUnlessTransient(error: unknown): void {
    if (!isTransient(error)) throw error;
    this.#scheduler.runtime.ports.log.warn(`${messageOf(error)} Trying again.`);
  }
}
