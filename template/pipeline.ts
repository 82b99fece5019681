import { type DStream, seconds, StreamingContext } from 'millrace';

/** How often each word has been seen so far. */
export function countWords(lines: DStream<string>): DStream<[string, number]> {
  return lines
    .flatMap((line) => line.toLowerCase().match(/\p{L}+/gu) ?? [])
    .map((word) => [word, 1])
    .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' });
}

const ssc = new StreamingContext({ name: 'word-count', batchInterval: seconds(10) });

const totals = countWords(ssc.textFileStream('incoming'));
totals.print();
totals.saveAsTextFiles('out/totals');

export default ssc;
