// Drops the lines `USER message…` whose user is named in blocked.txt. Changes to that file apply from the next batch.
import { type DStream, type RDD, seconds, StreamingContext } from 'millrace';

export function withoutBlocked(lines: DStream<string>, users: RDD<string>): DStream<string> {
  const blocked = users.map((user) => [user, true]);
  return lines
    .map((line) => [line.split(' ')[0], line])
    .transform((byUser) => byUser.leftOuterJoin(blocked).values())
    .flatMap(([line, isBlocked]) => (isBlocked ? [] : [line]));
}

const ssc = new StreamingContext({ name: 'block-list', batchInterval: seconds(5) });
withoutBlocked(ssc.textFileStream('incoming'), ssc.textFile('blocked.txt')).print();

export default ssc;
