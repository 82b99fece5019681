// A stream with several consumers, and what they may do to the records that they are given.
import { describe, expect, it } from 'vitest';
import { Harness } from '../../engine/testing/harness.ts';
import { runBatchesOn } from '../../engine/testing/run-batches.ts';
import { add, outputOf } from './helpers.ts';

it.each([{}, { taskBytes: 0, concurrency: 2 }])('computes a shared stream once a batch (%o)', async (tuning) => {
  let calls = 0;
  await runBatchesOn(new Harness(tuning), { batchInterval: 1000, inputs: [[[1, 2, 3], [4]]] }, (_, numbers) => {
    const shared = numbers.map((n) => (calls++, [n % 2, n]));
    shared.saveAsTextFiles('out');
    shared.foreachRDD(async (rdd) => [await rdd.count(), await rdd.collect()]);
    shared.foreachPartition(() => {});
    return shared.window(2000).join(shared.reduceByKey(add)).union(shared);
  });
  expect(calls).toBe(4);
});

it("keeps one consumer's changes from the others, whichever comes first", async () => {
  const output = await outputOf([[{ tags: [] }]], (events, ssc) => {
    const tagged = (tag) => events.map((event) => (event.tags.push(tag), event));
    return ssc.union([tagged('a'), events, tagged('b'), events.window(1000)]);
  });
  expect(output).toEqual([[{ tags: ['a'] }, { tags: [] }, { tags: ['b'] }, { tags: [] }]]);
});

describe('what is stored is out of reach of what is emitted', () => {
  const spoil = (stream) =>
    stream.map(([key, list]) => {
      const seen = structuredClone([key, list]);
      key.push('spoilt');
      list.push('spoilt');
      return seen;
    });
  const append = (a, b) => (a.push(...b), a);
  const remember = (key, list, state) => {
    state.update(append(state.getOption() ?? [], list));
    return [key, state.get()];
  };

  it.each([
    [(s) => s.updateStateByKey((lists, all = []) => lists.reduce(append, all))],
    [(s) => s.mapWithState(remember)],
    [(s) => s.mapWithState(remember).stateSnapshots()],
    [(s) => s.reduceByKeyAndWindow(append, 3000)],
    [(s) => s.reduceByKeyAndWindow(append, (a, b) => a.slice(b.length), 3000)],
    [(s) => s.window(3000).reduceByKey(append)],
  ])('%s', async (build) => {
    const input = [1, 2, 3].map((n) => [[['k'], [n]]]);
    expect(await outputOf(input, (s) => spoil(build(s)))).toEqual(
      [[1], [1, 2], [1, 2, 3]].map((all) => [[['k'], all]]),
    );
  });
});

it('hands out a fresh copy of a static value on every match', async () => {
  const output = await outputOf(
    [
      [
        ['k', 1],
        ['k', 2],
      ],
      [['k', 3]],
    ],
    (s, ssc) => {
      const table = ssc.parallelize([['k', []]]);
      return s.transform((rdd) => rdd.join(table)).map(([, [n, list]]) => (list.push(n), list));
    },
  );
  expect(output).toEqual([[[1], [2]], [[3]]]);
});

it('lets each row of a join be changed apart from the others', async () => {
  const output = await outputOf([[1, 2]], (s) => {
    const one = s.filter((n) => n === 1).map(() => ['k', []]);
    return one.join(s.map((n) => ['k', n])).map(([, [list, n]]) => (list.push(n), list));
  });
  expect(output).toEqual([[[1], [2]]]);
});

it('keeps a record as it was when emitted, though the callback reuses the object', async () => {
  const reused = { n: 0 };
  const numbered = (s) => s.map((n) => ['k', Object.assign(reused, { n })]);
  const input = [[1, 2, 3]];
  const records = [1, 2, 3].map((n) => ['k', { n }]);
  expect(await outputOf(input, (s) => numbered(s).repartition(1))).toEqual([records]);
  expect(await outputOf(input, (s) => numbered(s).groupByKey())).toEqual([[['k', [{ n: 1 }, { n: 2 }, { n: 3 }]]]]);
});

it('does not let keys that were given one state object share it', async () => {
  const start = [];
  const build = (s) =>
    s.updateStateByKey((values, list) => (list ? (list.push(...values), list) : start), { numPartitions: 1 });
  const output = await outputOf(
    [
      [
        ['a', 0],
        ['b', 0],
      ],
      [
        ['a', 1],
        ['b', 2],
      ],
    ],
    build,
  );
  expect(output[1]).toEqual([
    ['a', [1]],
    ['b', [2]],
  ]);
});
