import { setTimeout } from 'node:timers/promises';

const POLL_MS = 1000;

/** Asks until the answer is truthy, and gives that. */
export async function until<T>(what: string, ask: () => Promise<T | false | undefined>, limit = 180_000): Promise<T> {
  for (const deadline = Date.now() + limit; Date.now() < deadline; await setTimeout(POLL_MS)) {
    const answer = await ask();
    if (answer) return answer;
  }
  throw new Error(`Gave up after ${limit / 1000} s of waiting until ${what}.`);
}
