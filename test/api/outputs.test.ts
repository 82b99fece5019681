import { describe, expect, it } from 'vitest';
import { Harness } from '../../engine/testing/harness.ts';
import { runBatchesOn } from '../../engine/testing/run-batches.ts';
import { add, context, outputOf } from './helpers.ts';

async function run(batches, declare, tuning = {}, options = {}) {
  const harness = new Harness(tuning);
  let printed = '';
  harness.ports.print = (text) => (printed += text);
  await runBatchesOn(harness, { batchInterval: 1000, inputs: [batches], ...options }, (ssc, s) => (declare(s, ssc), s));
  const saved = [...harness.ports.objects.objects].filter(([path]) => !path.startsWith('_millrace/'));
  return { printed, files: Object.fromEntries(saved.map(([path, { bytes }]) => [path, String(bytes)])) };
}

it("prints in Spark's format", async () => {
  const rule = '-'.repeat(43);
  const { printed } = await run([[['a', [1, undefined]], { b: 2n }], [], [1, 2, 3]], (s) => s.print(2));
  expect(printed).toBe(
    `${rule}\nTime: 1000 ms\n${rule}\n(a,(1,None))\n{"b":2}\n\n` +
      `${rule}\nTime: 2000 ms\n${rule}\n\n` +
      `${rule}\nTime: 3000 ms\n${rule}\n1\n2\n...\n\n`,
  );
});

it('saves a part for each partition that has records, and nothing for an empty batch', async () => {
  const { files } = await run(
    [
      [
        ['a', 1],
        ['b', 2],
      ],
      [],
      [new Map([['m', new Date(0)]])],
    ],
    (s) => {
      s.saveAsTextFiles('out/text');
      s.saveAsJsonFiles('', 'json');
    },
  );
  expect(files).toEqual({
    'out/text-1000/part-00000': '(a,1)\n',
    'out/text-1000/part-00001': '(b,2)\n',
    'out/text-1000/_SUCCESS': '',
    '1000.json/part-00000': '["a",1]\n',
    '1000.json/part-00001': '["b",2]\n',
    '1000.json/_SUCCESS': '',
    'out/text-3000/part-00000': '[["m","1970-01-01T00:00:00.000Z"]]\n',
    'out/text-3000/_SUCCESS': '',
    '3000.json/part-00000': '[["m","1970-01-01T00:00:00.000Z"]]\n',
    '3000.json/_SUCCESS': '',
  });
});

it('refuses to write NaN as JSON', async () => {
  await expect(run([[{ mean: NaN }]], (s) => s.saveAsJsonFiles('out'))).rejects.toThrow(/saveAsJsonFiles .* NaN/);
});

it('invokes no compute for an idle batch, and one task for a small one', async () => {
  const ssc = context();
  const queue = [];
  ssc
    .queueStream(queue)
    .countByValue()
    .reduceByKeyAndWindow(add, 2000)
    .mapWithState(() => 1)
    .saveAsTextFiles('out');
  const harness = new Harness();
  await harness.load(ssc);
  const tasks = [];
  for (let batch = 1; batch <= 5; batch++) {
    if (batch === 2) queue.push(['a', 'b']);
    tasks.push((await harness.tickAt(batch * 1000)).batches[0].taskCount);
  }
  expect(tasks).toEqual([0, 1, 1, 0, 0]);
});

describe.each([{}, { taskBytes: 0, concurrency: 2 }])('with %o', (tuning) => {
  it('foreachRDD runs async actions, on empty batches too', async () => {
    const seen = [];
    const look = async (rdd, time) => {
      const each = [];
      await rdd.foreach(async (n) => each.push(await Promise.resolve(n)));
      await rdd.foreachPartition((records, partition) => each.push({ partition, records }));
      seen.push({
        time,
        each,
        count: await rdd.count(),
        isEmpty: await rdd.isEmpty(),
        take: await rdd.take(3),
        top: [await rdd.top(2), await rdd.top(2, (n) => -n), await rdd.top(1, (a, b) => (a % 5) - (b % 5))],
        sum: await rdd.reduce(add).catch((error) => error.message),
        sorted: await rdd
          .distinct()
          .sortBy((n) => n, false)
          .collect(),
      });
    };
    await run([[3, 10, 4, 3], []], (s) => s.foreachRDD(look), tuning);
    const partitions = (a, b) => [a, b].map((records, partition) => ({ partition, records }));
    expect(seen).toEqual([
      {
        time: 1000,
        each: [3, 10, 4, 3, ...partitions([3, 10], [4, 3])],
        count: 4,
        isEmpty: false,
        take: [3, 10, 4],
        top: [[10, 4], [3, 3], [4]],
        sum: 20,
        sorted: [10, 4, 3],
      },
      {
        time: 2000,
        each: partitions([], []),
        count: 0,
        isEmpty: true,
        take: [],
        top: [[], [], []],
        sum: expect.stringContaining('at least one record'),
        sorted: [],
      },
    ]);
  });

  it('foreachRDD waits for an action that the callback forgot to await', async () => {
    const order = [];
    const slowly = (n) => new Promise((done) => setTimeout(done, 2)).then(() => order.push(n));
    await run([[1, 2], [3]], (s) => s.foreachRDD((rdd) => void rdd.foreach(slowly)), tuning);
    expect(order).toEqual([1, 2, 3]);
  });

  it('foreachPartition gets each partition once, and the same again after a failure', async () => {
    const calls = [];
    const save = async (records, { time, partition }) => {
      calls.push(`${time}/${partition}: ${records.splice(0)}`);
      if (calls.length === 1) throw new Error('connection refused');
    };
    await run([[1, 2, 3]], (s) => s.foreachPartition(save), tuning);
    expect(calls.sort()).toEqual(['1000/0: 1', '1000/0: 1', '1000/1: 2,3']);
  });

  it('slice gives the remembered batches of any stream, across restarts', async () => {
    const seen = [];
    const declare = (s, ssc) => {
      ssc.remember(2000);
      const totals = s
        .map((n) => ['k', n])
        .updateStateByKey((values, sum = 0) => values.reduce(add, sum))
        .map(([, sum]) => sum);
      const doubled = s.map((n) => 2 * n);
      s.foreachRDD(async (_, time) => {
        const collect = (stream) => Promise.all(stream.slice(time - 1500, time).map((rdd) => rdd.collect()));
        seen.push([await collect(doubled), (await collect(totals)).flat()]);
      });
    };
    await run([[1], [2], [], [4]], declare, tuning, { restartAfter: [2] });
    expect(seen).toEqual([
      [[[2]], [1]],
      [
        [[2], [4]],
        [1, 3],
      ],
      [
        [[2], [4], []],
        [1, 3, 3],
      ],
      [
        [[4], [], [8]],
        [3, 3, 7],
      ],
    ]);
  });
});

it('slice works inside transform, and says how long to remember when asked for more', async () => {
  const lookBack = (duration) => (s, ssc) => {
    ssc.remember(1000);
    return s.transform((_, time) => s.slice(time - duration, time).reduce((a, b) => a.union(b)));
  };
  expect(await outputOf([[1], [2], [3]], lookBack(1000))).toEqual([[1], [1, 2], [2, 3]]);
  await expect(outputOf([[1], [2], [3]], lookBack(2000))).rejects.toThrow('Call ssc.remember(2000)');
});

it('sorts a large batch across partitions, stably and into even ranges', async () => {
  const pairs = Array.from({ length: 3000 }, (_, i) => [(i * 7919) % 500, i]);
  const [ranges] = await outputOf([pairs], (s) => s.transform((rdd) => rdd.sortByKey({ numPartitions: 4 })).glom());
  expect(ranges.flat()).toEqual(pairs.toSorted(([a], [b]) => a - b));
  expect(ranges.map((range) => range.length > 400)).toEqual([true, true, true, true]);
});
