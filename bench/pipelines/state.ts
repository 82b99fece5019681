import type { State } from 'millrace';
import { keyAndNumber, lines, report, ssc } from './context.ts';

lines
  .map(keyAndNumber)
  .mapWithState((_key, value, state: State<number>) => {
    const sum = (state.getOption() ?? 0) + value;
    state.update(sum);
    return sum;
  })
  .reduce((a, b) => a + b)
  .foreachPartition(([sum = 0]) => report(sum));

export default ssc;
