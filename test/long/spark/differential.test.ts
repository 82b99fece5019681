// Millrace against real Spark Streaming. FIRST_SEED=1000 tries other pipelines.
import { beforeAll, describe, expect, test } from 'vitest';
import { missingFeatures } from '../../spark/coverage.ts';
import { generatePipeline } from '../../spark/generator.ts';
import { runOnMillrace } from '../../spark/interpreter.ts';
import { type Answer, runOnSpark } from '../../spark/oracle.ts';
import { type Batch, comparable, type Pipeline, type Step } from '../../spark/pipeline.ts';
import type { Value } from '../../spark/values.ts';

const firstSeed = Number(process.env.FIRST_SEED ?? 0);
const generated = Array.from({ length: 320 }, (_, i) => generatePipeline(firstSeed + i));

function unadjusted(name: string, batches: number, input: Value[][], step: Omit<Step, 'from'>): Pipeline {
  const steps = [{ ...step, from: [0] }];
  return { name, partitions: 1, batches, inputs: [input], steps, ordered: false, unadjusted: true };
}

// Differences.java bridges these for the generated pipelines. Here Spark runs as it is, to show that each is real.
const differences = [
  {
    pipeline: unadjusted('a key times out on the first batch that it can', 10, [[['a', 1]]], {
      op: 'mapWithState',
      fn: 'runningSum',
      timeout: 2000,
    }),
    spark: { 1000: "['a',1]", 10000: "['a',['timed out',None,1,10000]]" },
    millrace: { 1000: "['a',1]", 4000: "['a',['timed out',None,1,4000]]" },
  },
  {
    pipeline: unadjusted('countByWindow gives 0 before the first record', 4, [[], ['x']], {
      op: 'countByWindow',
      window: 2000,
      slide: 1000,
    }),
    spark: { 2000: '1', 3000: '1', 4000: '0' },
    millrace: { 1000: '0', 2000: '1', 3000: '1', 4000: '0' },
  },
  {
    pipeline: unadjusted('an inverse window leaves out its gaps', 6, [[1], [1], [1], [1], [1], [1]], {
      op: 'inverse.reduceByWindow',
      window: 2000,
      slide: 3000,
    }),
    spark: { 3000: '3', 6000: '3' },
    millrace: { 3000: '2', 6000: '2' },
  },
];

const answers = new Map<Pipeline, Answer>();

beforeAll(async () => {
  const pipelines = [...generated, ...differences.map(({ pipeline }) => pipeline)];
  for (const answer of await runOnSpark(pipelines)) answers.set(answer.pipeline, answer);
}, 1_200_000);

describe('generated pipelines', () => {
  test('cover every transformation', () => {
    expect(missingFeatures(generated.map((pipeline) => answers.get(pipeline)!))).toEqual([]);
  });

  test.each(generated)("$name gives Spark's batches", async (pipeline) => {
    const batches = comparable(pipeline, await runOnMillrace(pipeline));
    expect(batches, JSON.stringify(pipeline)).toEqual(answers.get(pipeline)!.batches);
  });
});

describe('unlike in Spark', () => {
  const byTime = (batches: Batch[]) =>
    Object.fromEntries(
      batches.filter(({ records }) => records.length > 0).map(({ time, records }) => [time, records.join(' ')]),
    );

  test.each(differences)('$pipeline.name', async ({ pipeline, spark, millrace }) => {
    expect(byTime(answers.get(pipeline)!.batches)).toEqual(spark);
    expect(byTime(await runOnMillrace(pipeline))).toEqual(millrace);
  });
});
