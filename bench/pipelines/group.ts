// Every line crosses the shuffle, to two reducers that must each split their share to hold it.
import { lines, report, ssc } from './context.ts';

lines
  .map((line) => [line.slice(0, 16), line])
  .groupByKey()
  .map(([, group]) => group.length)
  .reduce((a, b) => a + b)
  .foreachPartition(([count]) => report(count));

export default ssc;
