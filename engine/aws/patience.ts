import { backoff, retry } from '../retry.ts';
import { systemClock } from '../system.ts';

const MAX_FRUITLESS_TRIES = 6;
const FIRST_PAUSE_MS = 50;
const LONGEST_PAUSE_MS = 1000;

/**
 * Gives a wrapper for the calls of one piece of work. It tries a transient failure again for as long as other calls
 * succeed meanwhile, so a service that throttles is waited for, and one that is down is soon reported.
 */
export function patience(): <T>(call: () => Promise<T>) => Promise<T> {
  let successes = 0;
  return async (call) => {
    let [seen, fruitless] = [successes, 0];
    const pause = (failures: number) => {
      fruitless = successes > seen ? 1 : fruitless + 1;
      seen = successes;
      if (fruitless === MAX_FRUITLESS_TRIES) return undefined;
      return backoff(failures, FIRST_PAUSE_MS, LONGEST_PAUSE_MS) * (0.75 + Math.random() / 2);
    };
    const result = await retry(call, { clock: systemClock, pause });
    successes++;
    return result;
  };
}
