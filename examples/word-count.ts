// Running totals of the words in a folder's files. `npm start` runs it on a sample text, and `npm start -- DIR` on yours.
import { StreamingContext, seconds } from 'millrace';

const {
  WORDS_FOLDER = 'examples/sample',
  FILES_PER_BATCH = '1',
  TOTALS_PREFIX = 'out/word-count/totals',
} = process.env;

const ssc = new StreamingContext({ name: 'word-count', batchInterval: seconds(1) });

const totals = ssc
  .textFileStream(WORDS_FOLDER, { maxFilesPerBatch: Number(FILES_PER_BATCH) })
  .flatMap((line) => line.toLowerCase().match(/[\p{L}\p{M}\p{N}]+/gu) ?? [])
  .map((word) => [word, 1])
  .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' });

totals.transform((rdd) => rdd.sortBy(([word, total]) => [-total, word])).print();
totals.saveAsTextFiles(TOTALS_PREFIX);

export default ssc;
