import { lines, report, ssc } from './context.ts';

lines
  .filter((line) => line.includes('needle'))
  .count()
  .foreachPartition(([count]) => report(count));

export default ssc;
