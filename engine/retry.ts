import { isTransient } from './errors.ts';

/** When and how often `retry` tries again. */
export interface RetryOptions {
  clock: { sleep(ms: number, signal?: AbortSignal): Promise<void> };
  /** The pause in ms after the given number of failures, from 1; or `undefined` to give up with the error. */
  pause(failures: number, error: unknown): number | undefined;
  /** Whether an error may pass. By default, whether it is a `MillraceError` of kind `transient`. */
  when?(error: unknown): boolean;
  /** Once aborted, a pause ends early and the last error is thrown. */
  signal?: AbortSignal;
}

/** Calls `work` until it succeeds, or fails in a way that the options do not wait out. */
export async function retry<T>(work: (attempt: number) => Promise<T>, options: RetryOptions): Promise<T> {
  const { clock, signal } = options;
  for (let attempt = 1; ; attempt++) {
    try {
      return await work(attempt);
    } catch (error) {
      const mayPass = options.when ? options.when(error) : isTransient(error);
      const pause = mayPass ? options.pause(attempt, error) : undefined;
      if (pause === undefined) throw error;
      await clock.sleep(pause, signal);
      if (signal?.aborted) throw error;
    }
  }
}

/** The pause after so many failures, from 1. It doubles each time. */
export function backoff(failures: number, first: number, longest: number): number {
  return Math.min(first * 2 ** (failures - 1), longest);
}
