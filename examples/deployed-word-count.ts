// What `npx cdk deploy` deploys unless told otherwise. Send lines to its queue, or put files under incoming/ in its
// bucket, and it writes each word's count over the last 30 seconds and since the start.
import { StreamingContext, seconds } from 'millrace';

const ssc = new StreamingContext({ name: 'deployed-word-count', batchInterval: seconds(10) });

const lines = ssc.sqsStream({ id: 'lines' });
const words = lines
  .union(ssc.textFileStream('incoming', { id: 'files' }))
  .flatMap((line) => line.split(' '))
  .filter((word) => word !== '')
  .map((word) => [word, 1]);

words.reduceByKeyAndWindow((a, b) => a + b, seconds(30), seconds(10), { id: 'recent' }).saveAsJsonFiles('out/recent');
words
  .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' })
  .saveAsJsonFiles('out/totals');

export default ssc;
