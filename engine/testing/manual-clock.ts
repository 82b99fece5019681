import type { Clock } from '../storage/ports.ts';

interface Sleeper {
  until: number;
  wake(): void;
}

/** A clock that moves only when told to. */
export class ManualClock implements Clock {
  #now: number;
  readonly #sleepers = new Set<Sleeper>();

  constructor(start = 0) {
    this.#now = start;
  }

  now(): number {
    return this.#now;
  }

  sleep(ms: number, signal?: AbortSignal): Promise<void> {
    if (ms <= 0 || signal?.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const wake = () => {
        this.#sleepers.delete(sleeper);
        signal?.removeEventListener('abort', wake);
        resolve();
      };
      const sleeper = { until: this.#now + ms, wake };
      this.#sleepers.add(sleeper);
      signal?.addEventListener('abort', wake);
    });
  }

  /** Moves to `time`, and wakes those whose sleep has ended, earliest first. */
  advanceTo(time: number): void {
    this.#now = time;
    const due = [...this.#sleepers].filter((sleeper) => sleeper.until <= time);
    for (const sleeper of due.sort((a, b) => a.until - b.until)) sleeper.wake();
  }
}
