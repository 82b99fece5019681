import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { expect, test } from 'vitest';
import type { Outcome } from '../../simulation/simulate.ts';
import { coverageOf, failuresOf } from '../../simulation/survey.ts';

const SEEDS = 10_000;

test('10,000 seeds keep the promise, and meet every kind of fault many times', { timeout: 1_800_000 }, async () => {
  const step = availableParallelism();
  const shares = Array.from({ length: step }, async (_, index) => {
    const workerData = { first: index + 1, count: Math.ceil((SEEDS - index) / step), step };
    const [share] = await once(new Worker(new URL('worker.ts', import.meta.url), { workerData }), 'message');
    return share as Outcome[];
  });
  const outcomes = (await Promise.all(shares)).flat();
  const coverage = coverageOf(outcomes);
  const sum = (field: 'batches' | 'records') => outcomes.reduce((total, outcome) => total + outcome[field], 0);
  console.log(
    `${sum('batches')} batches and ${sum('records')} accepted records. Runs in which each occurred:`,
    coverage,
  );

  expect(new Set(outcomes.map(({ seed }) => seed)).size).toBe(SEEDS);
  expect(failuresOf(outcomes)).toEqual([]);
  expect([...coverage].filter(([, runs]) => runs < 20)).toEqual([]);
});
