import { statusOf } from '../engine/aws/failures.ts';
import { MillraceError } from '../engine/errors.ts';
import type { Invoker, Ports } from '../engine/storage/ports.ts';

const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 2000;
/** About ten seconds of them. */
const PAUSES_BEFORE_WARNING = 10;

/**
 * Waits out throttling. The slots may all be held by the batch's own tasks, for longer than a task's few retries last,
 * and a throttled task has not run. It fails at `limit()`, just before Lambda would end the scheduler, so that the
 * head is left with the reason and without the lease.
 */
export function patientInvoker(invoker: Invoker, { clock, log }: Ports, limit: () => number): Invoker {
  async function untilAccepted(request: string, lane: number, over: AbortSignal): Promise<string> {
    for (let pauses = 0; ; pauses++) {
      try {
        return await invoker.invoke(request, lane);
      } catch (error) {
        if (statusOf((error as Error).cause) !== 429) throw error;
        if (pauses === PAUSES_BEFORE_WARNING) {
          log.warn("Lambda keeps throttling the compute function. Lower fanOut, or raise the account's concurrency.");
        }
        await clock.sleep(Math.min(FIRST_PAUSE_MS * 2 ** pauses, LONGEST_PAUSE_MS), over);
        if (over.aborted) throw error;
      }
    }
  }

  return {
    ...invoker,
    async invoke(request, lane) {
      const left = limit() - clock.now();
      if (left <= 0) throw outOfTime();
      const over = new AbortController();
      const timeUp = clock.sleep(left, over.signal).then(() => Promise.reject(outOfTime()));
      return Promise.race([untilAccepted(request, lane, over.signal), timeUp]).finally(() => over.abort());
    },
  };
}

function outOfTime(): MillraceError {
  return new MillraceError(
    'transient',
    'A task timed out or was throttled until the scheduler had no time left for it. See the logs of both functions; ' +
      'raise timeout or memorySize. More partitions, or a lower maxBatchBytes, will shorten later tasks.',
  );
}
