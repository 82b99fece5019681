// Results must not depend on how, or in how many pieces, the work was done.
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Harness } from '../../engine/testing/harness.ts';
import { runBatchesOn } from '../../engine/testing/run-batches.ts';
import { generatePipeline } from '../spark/generator.ts';
import { buildPipeline, runOnMillrace } from '../spark/interpreter.ts';
import { comparable, INTERVAL } from '../spark/pipeline.ts';
import { show } from '../spark/values.ts';
import { add, outputOf, sorted } from './helpers.ts';

const seeds = Array.from({ length: Number(process.env.MILLRACE_SEEDS ?? 30) }, (_, i) => 5000 + i);

async function runWith(pipeline, tuning, options = {}) {
  const { partitions, batches, inputs } = pipeline;
  const output = await runBatchesOn(
    new Harness(tuning),
    { batchInterval: INTERVAL, inputs, batches, partitions, ...options },
    (ssc, ...streams) => buildPipeline(pipeline, ssc, streams),
  );
  return output.map(({ time, records }) => ({ time, records: records.map(show) }));
}

describe('a random pipeline', () => {
  it.each(seeds)('gives the very same records, in the same order, however it is run (seed %i)', async (seed) => {
    const pipeline = generatePipeline(seed);
    const plain = await runOnMillrace(pipeline);
    expect(await runWith(pipeline, {}, { restartAfter: [1, 2, 4, 7] }), 'restarted').toEqual(plain);
    expect(await runWith(pipeline, { cacheBytes: 0 }), 'cold').toEqual(plain);
    expect(await runWith(pipeline, { taskBytes: 0, concurrency: 3 }), 'fanned out').toEqual(plain);
    const throughStorage = { taskBytes: 0, concurrency: 2, maxPayloadBytes: 200 };
    expect(await runWith(pipeline, throughStorage), 'with nothing in the payload').toEqual(plain);
  });

  it.each(seeds)('gives the same results for any partition count, and when it spills (seed %i)', async (seed) => {
    const pipeline = generatePipeline(seed, { anyPartitioning: true });
    const one = comparable(pipeline, await runOnMillrace(pipeline, { partitions: 1 }));
    expect(comparable(pipeline, await runOnMillrace(pipeline, { partitions: 7 }))).toEqual(one);
    expect(comparable(pipeline, await runWith(pipeline, { spillBytes: 20 }, { partitions: 2 }))).toEqual(one);
  });
});

describe('a reduced window', () => {
  const pair = fc.tuple(fc.constantFrom('a', 'b', 'c', 'd'), fc.integer({ min: 1, max: 9 }));
  const windows = fc.record({
    batches: fc.array(fc.array(pair, { maxLength: 3 }), { minLength: 20, maxLength: 40 }),
    length: fc.integer({ min: 1, max: 13 }),
    slide: fc.integer({ min: 1, max: 7 }),
    restartAfter: fc.array(fc.integer({ min: 1, max: 40 })),
  });
  const check = (property) => fc.assert(fc.asyncProperty(windows, property), { seed: 3, numRuns: 25 });

  function byHand({ batches, length, slide }, reduce) {
    return Array.from({ length: Math.floor(batches.length / slide) }, (_, i) => {
      const end = (i + 1) * slide;
      const totals = new Map();
      for (const [key, value] of batches.slice(Math.max(0, end - length), end).flat()) {
        totals.set(key, totals.has(key) ? reduce(totals.get(key), value) : value);
      }
      return [...totals].sort();
    });
  }

  it('is the same with an inverse as without', async () => {
    await check(async (window) => {
      const { batches, length, slide, restartAfter } = window;
      const filter = ([, total]) => total !== 0;
      const run = (...inverse) =>
        outputOf(batches, (s) => s.reduceByKeyAndWindow(add, ...inverse, length * 1000, slide * 1000, { filter }), {
          restartAfter,
        });
      expect(sorted(await run())).toEqual(byHand(window, add));
      expect(sorted(await run((a, b) => a - b))).toEqual(byHand(window, add));
    });
  });

  it('keeps input order, for a reducer that is not commutative and changes its argument', async () => {
    await check(async (window) => {
      const { batches, length, slide, restartAfter } = window;
      const append = (a, b) => (a.push(...b), a);
      const build = (s) => s.mapValues((n) => [n]).reduceByKeyAndWindow(append, length * 1000, slide * 1000);
      const lists = { ...window, batches: batches.map((batch) => batch.map(([key, n]) => [key, [n]])) };
      expect(sorted(await outputOf(batches, build, { restartAfter }))).toEqual(byHand(lists, (a, b) => [...a, ...b]));
    });
  });
});
