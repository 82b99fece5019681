import { INTERVAL, lines, report, ssc } from './context.ts';

lines
  .flatMap((line) => line.split(' '))
  .countByValueAndWindow(30 * INTERVAL, INTERVAL)
  .foreachRDD(async (counts) => report(await counts.top(10, (a, b) => a[1] - b[1] || (a[0] < b[0] ? 1 : -1))));

export default ssc;
