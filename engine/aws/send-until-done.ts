// Finishes the batch calls that the SDK leaves half done.
import { MillraceError } from '../errors.ts';
import { retry } from '../retry.ts';
import { systemClock } from '../system.ts';
import { attempt } from './failures.ts';

const MAX_FRUITLESS_ROUNDS = 5;

const FIRST_PAUSE_MS = 25;

/** Calls `send` with the entries that it left over last time, until there are none or it stops making progress. */
export async function sendUntilDone<T>(
  action: string,
  entries: T[],
  send: (entries: T[]) => Promise<T[]>,
): Promise<void> {
  let pending = entries;
  let fruitless = 0;
  let undone: MillraceError | undefined;
  const sendPending = async () => {
    const left = await attempt(action, () => send(pending));
    if (left.length === 0) return;
    fruitless = left.length < pending.length ? 0 : fruitless + 1;
    pending = left;
    const outcome = `the service left ${left.length} of ${entries.length} entries undone`;
    undone = new MillraceError('transient', `Cannot ${action}: ${outcome}. It is busy. Try again.`);
    throw undone;
  };
  await retry(sendPending, {
    clock: systemClock,
    // The SDK has already retried a call that failed as a whole.
    when: (error) => error === undone && fruitless < MAX_FRUITLESS_ROUNDS,
    pause: () => FIRST_PAUSE_MS * 2 ** fruitless * (0.5 + Math.random() / 2),
  });
}
