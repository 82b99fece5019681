import { INTERVAL, keyAndNumber, lines, report, ssc } from './context.ts';

const length = Number(process.env.BENCH_WINDOW) * INTERVAL;
const add = (a: number, b: number) => a + b;
const pairs = lines.map(keyAndNumber);
const sums = process.env.BENCH_INVERSE
  ? pairs.reduceByKeyAndWindow(add, (a, b) => a - b, length)
  : pairs.reduceByKeyAndWindow(add, length);

sums
  .map(([, sum]) => sum)
  .reduce(add)
  .foreachPartition(([total]) => report(total));

export default ssc;
