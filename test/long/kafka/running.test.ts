import { expect, test } from 'vitest';
import { createDirectStream } from 'millrace/kafka';
import { countAcrossKill } from '../../support/killed-mid-batch.ts';
import { countOf } from '../../support/outputs.ts';
import { WatchedPipeline } from '../../support/watched-pipeline.ts';
import { addresses, kafka, numbered } from './suite.ts';

test('a kill -9 in mid-stream loses and repeats nothing', async () => {
  const topic = await kafka.createTopic({ partitions: 2 });
  const sent = [[...numbered(250, 'a'), 'stall', ...numbered(250, 'b')], numbered(500, 'c')];
  for (const partition of [0, 1]) await kafka.send(topic, sent[partition], { partition });
  const options = { brokers: [addresses.plain], topics: [topic], groupId: topic, maxRatePerPartition: 1000 };

  const { before, after } = await countAcrossKill({
    source: `import { createDirectStream } from 'millrace/kafka';
      const words = createDirectStream(ssc, ${JSON.stringify(options)}).map((record) => record.value);`,
    settings: 'batchInterval: 100, backpressure: false',
    async whileDown() {
      expect(await kafka.groupOffsets(topic)).toEqual([200, 200]);
      await kafka.send(topic, ['late']);
    },
  });
  expect(before).toEqual(countOf(sent.flatMap((words) => words.slice(0, 200))));
  expect(after).toEqual(countOf([...sent.flat(), 'late']));
  expect(await kafka.groupOffsets(topic)).toEqual([502, 500]);
});

test('started on a million waiting records, the first batch is capped, and all arrive once', async () => {
  const MILLION = 1_000_000;
  const topic = await kafka.createTopic({ partitions: 4 });
  const all = numbered(MILLION);
  for (const partition of [0, 1, 2, 3])
    await kafka.send(topic, all.splice(0, MILLION / 4), { partition, perBatch: 1000 });
  const declare = (ssc) =>
    createDirectStream(ssc, { brokers: [addresses.plain], topics: [topic] }).map(({ value }) => Number(value));

  const pipeline = await new WatchedPipeline().start(declare, { backpressure: true });
  const first = await pipeline.next();
  expect(first).toHaveLength(10_000);
  expect(pipeline.info.sources[0].backlog).toEqual({ amount: 990_000, unit: 'records' });

  // The manual clock gives backpressure nothing to measure, so the cap in bytes paces the rest.
  await pipeline.start(declare, { maxBatchBytes: 4_000_000 });
  const rest = await pipeline.untilCaughtUp();
  expect(rest.length).toBeGreaterThan(3);
  const seen = new Uint8Array(MILLION);
  for (const batch of [first, ...rest]) for (const value of batch) seen[value]++;
  expect(new Set(seen)).toEqual(new Set([1]));
});
