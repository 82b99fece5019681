import { expect, test, vi } from 'vitest';
import { StreamingContext } from '../context.ts';
import { createKinesisStream } from '../connectors/kinesis/index.ts';
import { ManualClock } from '../testing/manual-clock.ts';
import { MemoryObjects } from '../testing/memory-ports.ts';
import { COLD_START_CPU_MS, LATENCY_MS } from './assumptions.ts';
import { estimateCost } from './estimate.ts';
import { runningEstimate } from './from-history.ts';
import { events, totalsPipeline } from '../../bench/scenarios.ts';

const BATCHES_A_MONTH = 262_800;

function perBatch({ services }) {
  const items = services.flatMap((service) => service.items);
  return Object.fromEntries(items.map(({ item, quantity }) => [item, Number((quantity / BATCHES_A_MONTH).toFixed(2))]));
}

function estimate(declare, records = ['a', 'b'], options = {}, settings = {}) {
  const ssc = new StreamingContext({ name: 'p', batchInterval: 10_000, ...settings });
  declare(ssc);
  return estimateCost(ssc.graph.seal(), {
    samples: new Map([['in', { records, ...options }]]),
    rate: 1,
    batches: 2,
    ...options,
  });
}

/** Function time is measured, and so differs from machine to machine. */
const withoutLambda = ({ services }) =>
  services.reduce((sum, { service, monthly }) => sum + (service === 'Lambda' ? 0 : monthly), 0);

test('an idle batch is five small table requests and two receives, with no compute', async () => {
  const idle = await estimateCost(totalsPipeline());
  // The fractions are the minute's spare tick, the clock function, and the sweep of every hundredth batch.
  const requests = { writeUnits: 3, readUnits: 2.34, queueReceives: 2, tickRequests: 5, objectWrites: 0.01 };
  expect(perBatch(idle)).toMatchObject({ ...requests, invocations: 1.33 });
  expect(perBatch(idle)).not.toHaveProperty('computeMs');
  expect(withoutLambda(idle)).toBeCloseTo(2.71, 2);
  expect(withoutLambda(runningEstimate(totalsPipeline(), idle.batches, 'aws'))).toBeCloseTo(2.7, 2);
});

test('a busy batch is one task and five PUTs, and the running estimate comes near', async () => {
  const pipeline = totalsPipeline();
  const source = pipeline.streams[0].spec;
  const busy = await estimateCost(pipeline, {
    samples: new Map([['events', { records: events(4700) }]]),
    rate: 50,
    batches: 10,
  });
  expect(busy.batches.map(({ records }) => records)).toEqual(Array(10).fill(500));
  const counts = perBatch(busy);
  expect(counts).toMatchObject({
    objectWrites: 5,
    writeUnits: 5,
    queueSends: 10,
    queueReceives: 3,
    invocations: 2.33,
  });
  // The scheduler is billed while it waits for compute, and both for their requests.
  expect(counts.computeMs).toBeGreaterThan(25 + 35);
  expect(busy.batches[0].processingTime).toBeGreaterThan(busy.batches[0].tasks[0].duration);
  expect(counts.schedulerMs).toBeGreaterThan(counts.computeMs);
  expect(withoutLambda(runningEstimate(pipeline, busy.batches, 'aws')) / withoutLambda(busy)).toBeCloseTo(1, 1);
  expect(pipeline.streams[0].spec).toBe(source);
});

test.each(['in', 's3://logs/{a,b}/day=[0-9]?/*.csv'])('%s is fed as files, each with the header', async (path) => {
  const seen = new Set();
  const declare = (ssc) =>
    ssc
      .fileStream(path, { format: 'csv', id: 'in' })
      .map((row) => seen.add(row.word).size)
      .print();
  const fed = await estimate(declare, ['a,1', 'b,2'], { header: 'word,n' });
  expect(seen).toEqual(new Set(['a', 'b']));
  expect(fed.batches.at(-1).records).toBe(10);
  expect(perBatch(fed)).toMatchObject({ objectEvents: 1, queueSends: 1, queueDeletes: 1 });
});

test('callbacks with effects are called only when asked, and static files are read from outside', async () => {
  const staticFiles = new MemoryObjects(new ManualClock());
  await staticFiles.put('names.txt', Buffer.from('a\n'));
  const [effect, joined] = [vi.fn(), new Set()];
  const declare = (ssc) => {
    const names = ssc.textFile('names.txt').map((name) => [name, 1]);
    const pairs = ssc.sqsStream({ id: 'in' }).transform((rdd) => rdd.map((word) => [word, 1]).join(names));
    pairs.foreachRDD(effect);
    pairs.foreachPartition((records) => [...records].forEach(([word]) => joined.add(word)));
    pairs.saveAsTextFiles('out/x');
  };
  expect((await estimate(declare, undefined, { staticFiles })).notes.at(-1)).toMatch(/callbacks were not called/);
  expect([effect.mock.calls.length, joined.size]).toEqual([0, 0]);
  await estimate(declare, undefined, { staticFiles, runCallbacks: true });
  expect([effect.mock.calls.length, [...joined]]).toEqual([13, ['a']]);
  expect([...staticFiles.objects.keys()]).toEqual(['names.txt']);
});

test('no source reaches outside, and a receiver is billed for the whole month', async () => {
  const queueUrl = 'http://127.0.0.1:9/000000000000/theirs';
  const seen = new Set();
  const sources = [
    (ssc) => ssc.sqsStream({ id: 'in', queueUrl }),
    (ssc) => createKinesisStream(ssc, { id: 'in', streamName: 'clicks' }).map(({ data }) => data),
    (ssc) => ssc.socketTextStream('127.0.0.1', 9, { id: 'in' }),
  ];
  const receiverTimes = [];
  for (const [index, source] of sources.entries()) {
    const declare = (ssc) =>
      source(ssc)
        .map((word) => seen.add(word).size)
        .print();
    receiverTimes.push(perBatch(await estimate(declare, [`word${index}`])).receiverMs);
  }
  expect([...seen]).toEqual(['word0', 'word1', 'word2']);
  expect(receiverTimes).toEqual([undefined, undefined, 10_000]);
});

test('it measures once windows are full, and says what it could not price', async () => {
  const declare = (ssc) => ssc.sqsStream({ id: 'in' }).window(300_000).count().print();
  const { batches, notes } = await estimate(declare, undefined, {}, { maxRate: 0.5 });
  expect(batches[0].batch).toBe(31);
  expect(notes).toContainEqual(expect.stringMatching(/^in falls behind, taking 5 records a batch/));
});

test.each(['parquet', 'object'])('a stream of %s files is fed from lines of JSON', async (format) => {
  const seen = new Map();
  const declare = (ssc) =>
    ssc
      .fileStream('in', { format, id: 'in' })
      .map((row) => seen.set(row.city, row).size)
      .print();
  const rows = [
    { city: 'Zürich', n: 1, tags: ['a'], at: { x: 1.5 } },
    { city: '東京', n: 2, tags: [], at: { x: 0 } },
  ];
  const fed = await estimate(
    declare,
    rows.map((row) => JSON.stringify(row)),
  );
  expect([...seen.values()]).toEqual(rows);
  expect(fed.batches.at(-1).records).toBe(10);
  await expect(estimate(declare, ['Zürich,1'])).rejects.toThrow('Give one JSON object a line');
});

test('a sample that the pipeline cannot read is said to be the cause', async () => {
  const declare = (ssc) => ssc.fileStream('in', { format: 'jsonl', id: 'in' }).print();
  const lines = ['{"a":1}', '{"a":oops}'];
  await expect(estimate(declare, lines)).rejects.toThrow(/line 2[^]*input is the sample/);
  const { notes } = await estimate(declare, lines, {}, { onRecordError: 'dead-letter' });
  expect(notes.join()).toContain('20 records gave 10 dead letters');
  expect((await estimate(declare, ['{"a":1}'])).notes.join()).not.toContain('dead letters');
});

test('plain messages are said to change nothing without a queue', async () => {
  const notesOf = async (declare) => (await estimate(declare, ['a'], { plainMessages: true })).notes.join();
  expect(await notesOf((ssc) => ssc.textFileStream('in', { id: 'in' }).print())).toContain('changed nothing');
  expect(await notesOf((ssc) => ssc.sqsStream({ id: 'in' }).print())).not.toContain('changed nothing');
});

test('bad input is refused', async () => {
  const print = (ssc) => ssc.sqsStream({ id: 'in' }).print();
  await expect(estimate(print, [])).rejects.toThrow('The sample for in is empty');
  await expect(estimate(print, ['a'], { rate: NaN })).rejects.toThrow('must be a positive number');
  await expect(estimate(print, ['a'], { rate: 1e9 })).rejects.toThrow('at most 3,000,000 can be simulated');
  await expect(estimate((ssc) => ssc.sqsStream().print())).rejects.toThrow('Choose from: sqsStream-1');
});

test("plain messages are priced by the request, and by the scheduler's share of a core", async () => {
  const plain = async (schedulerMemory) => {
    const options = { rate: 200, batches: 1, plainMessages: true, schedulerMemory };
    return estimate((ssc) => ssc.sqsStream({ id: 'in' }).count().print(0), ['a'], options);
  };
  const [small, large] = [await plain(256), await plain(1769)];
  expect(perBatch(small)).toMatchObject({ queueSends: 2000, queueDeletes: 200 });
  // Four hundred requests of 1.2 ms each, on a seventh of a core.
  expect(small.batches[0].processingTime).toBeGreaterThan((480 * 1769) / 256);
  expect(large.batches[0].processingTime).toBeLessThan(small.batches[0].processingTime / 3);
  expect(JSON.stringify(large.services)).toContain('scheduler function, 1769 MB');
  await expect(plain(64)).rejects.toThrow('from 128 to 10,240 MB');
});

test('a cold container reads the state again and pays for its start, in every batch of a long interval', async () => {
  const declare = (ssc) =>
    ssc
      .sqsStream({ id: 'in' })
      .countByValue()
      .updateStateByKey(() => 1, { numPartitions: 1 })
      .print(0);
  const keys = Array.from({ length: 600 }, () => crypto.randomUUID());
  const [often, seldom] = await Promise.all(
    [10_000, 600_000].map((batchInterval) =>
      estimate(declare, keys, { rate: 600_000 / batchInterval }, { batchInterval }),
    ),
  );
  const [warm, cold] = [often, seldom].map(({ batches }) => batches[0].tasks[0].duration);
  expect(cold - warm).toBeGreaterThanOrEqual(COLD_START_CPU_MS + LATENCY_MS.table);
});

test('the CloudWatch dashboard is counted when it is asked for', async () => {
  const [plain, shown] = [
    await estimateCost(totalsPipeline()),
    await estimateCost(totalsPipeline(), { dashboard: true }),
  ];
  expect(withoutLambda(shown) - withoutLambda(plain)).toBeCloseTo(3, 6);
});

test("a table costs a PUT for each folder that a batch's records go to", async () => {
  const writes = async (records) => {
    const declare = (ssc) =>
      ssc
        .sqsStream({ id: 'in' })
        .map((k) => ({ k, n: 1 }))
        .saveAsTable('t', { partitionBy: ['k'] });
    return perBatch(await estimate(declare, records)).objectWrites;
  };
  expect([await writes(['a']), await writes(['a', 'b', 'c'])]).toEqual([1, 3]);
});

test.each([
  [{ format: 'json' }, { plainMessages: true }, { n: 1 }],
  [{ metadata: true }, {}, expect.objectContaining({ value: '{"n":1}' })],
])('an sqsStream with %j gives callbacks the records that it would when deployed', async (source, options, record) => {
  const seen = [];
  const declare = (ssc) =>
    ssc
      .sqsStream({ id: 'in', ...source })
      .filter((each) => !seen.push(each))
      .print();
  await estimate(declare, ['{"n":1}'], options);
  expect(seen[0]).toEqual(record);
});
