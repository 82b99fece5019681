// Each account's balance, from lines such as `ada,12.50` in the files that arrive in incoming/.
import { type DStream, seconds, StreamingContext } from 'millrace';

export function balances(lines: DStream<string>): DStream<[string, number]> {
  return lines
    .map((line) => {
      const [account, amount] = line.split(',');
      if (!account || !amount || Number.isNaN(Number(amount))) throw new Error('expected ACCOUNT,AMOUNT');
      return [account, Math.round(Number(amount) * 100)];
    })
    .reduceByKey((a, b) => a + b)
    .updateStateByKey(([change = 0], cents: number = 0) => cents + change, { id: 'balances' })
    .mapValues((cents) => cents / 100);
}

const ssc = new StreamingContext({ name: 'running-totals', batchInterval: seconds(5) });
const totals = balances(ssc.textFileStream('incoming'));
totals.print();
totals.saveAsJsonFiles('out/balances');

export default ssc;
