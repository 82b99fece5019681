// The template's word count, which sends every 1 to its key's state with no combining.
import { lines, ssc } from './context.ts';

lines
  .flatMap((line) => line.split(' '))
  .map((word) => [word, 1])
  .updateStateByKey((ones, total: number = 0) => total + ones.length)
  .saveAsTextFiles('out/totals');

export default ssc;
