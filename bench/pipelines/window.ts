/** A sliding sum by key. Its records are made as they are read, so that a long window needs no more files than a short one. */
import type { Source } from 'millrace/connector';
import { mix, uuidOf } from '../uuids.ts';
import { INTERVAL, report, ssc } from './context.ts';

export type WindowWork = Record<'slides' | 'batches' | 'keys' | 'records', number> & { hasInverse: boolean };

const { slides, batches, keys, records, hasInverse } = JSON.parse(process.env.BENCH_WINDOW!) as WindowWork;

const amounts: Source<[string, number], number, number> = {
  name: 'amounts',
  identity: 'random amounts by UUID',
  cut: async ({ cursor = 0 }) =>
    cursor < batches
      ? { cursor: cursor + 1, splits: [{ split: cursor, bytes: 40 * records }] }
      : { cursor, splits: [] },
  async read(batch, context) {
    for (let i = batch * records; i < (batch + 1) * records; i++) context.emit([uuidOf(mix(i) % keys), i % 100]);
  },
};

const add = (a: number, b: number) => a + b;
const pairs = ssc.stream(amounts);
const sums = hasInverse
  ? pairs.reduceByKeyAndWindow(add, (a, b) => a - b, slides * INTERVAL)
  : pairs.reduceByKeyAndWindow(add, slides * INTERVAL);

sums
  .map(([, sum]) => sum)
  .reduce(add)
  .foreachPartition(([total]) => report(total));

export default ssc;
