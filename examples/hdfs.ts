// Running totals of the words in the files that are put into an HDFS folder.
//
//   WEBHDFS_URL=http://localhost:9870 HDFS_FOLDER=/incoming HADOOP_USER_NAME=me millrace run examples/hdfs.ts
//
// Each line counts once. It loses only a file that is deleted before any batch has seen it. One that goes later,
// unread, halts the pipeline until `onDataLoss: 'skip'` is set.
//
// Write a file under a name that starts with `.` or `_`, or ends in `.tmp` or `._COPYING_`, and rename it when it is
// whole. Append only whole lines. The cursor has an entry for each file, so move old ones away. There is no Kerberos, no
// failover between NameNodes and no compression.
import { StreamingContext, seconds } from 'millrace';
import { hdfsSource } from './hdfs-source.ts';

const { WEBHDFS_URL = 'http://localhost:9870', HDFS_FOLDER = '/incoming', HADOOP_USER_NAME = 'millrace' } = process.env;

const ssc = new StreamingContext({ name: 'hdfs', batchInterval: seconds(5) });

ssc
  .stream(hdfsSource({ url: WEBHDFS_URL, folder: HDFS_FOLDER, user: HADOOP_USER_NAME }), { id: 'lines' })
  .flatMap((line) => line.match(/\S+/g) ?? [])
  .map((word) => [word, 1])
  .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' })
  .print();

export default ssc;
