/** `npm run test:sim` runs 10,000 seeds and the long tests; `npm run test:sim -- SEED` replays one, with every call. */
import { spawnSync } from 'node:child_process';
import { simulate } from './simulate.ts';

const [given] = process.argv.slice(2);
if (given === undefined) {
  const env = { ...process.env, MILLRACE_SUITE: 'sim' };
  process.exitCode = spawnSync('vitest run', { shell: true, stdio: 'inherit', env }).status ?? 1;
} else if (/^\d+$/.test(given)) {
  const { violations, batches, records } = await simulate(Number(given), { trace: console.log });
  console.log(`${batches} batches, ${records} accepted records, ${violations.length} violations`);
  process.exitCode = violations.length > 0 ? 1 : 0;
} else {
  console.error(`A seed is a whole number, not "${given}". Give none to run them all.`);
  process.exitCode = 1;
}
