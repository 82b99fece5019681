// Every ten seconds, the five commonest hashtags of the last minute.
import { type DStream, minutes, seconds, StreamingContext } from 'millrace';

export function rankedHashtags(posts: DStream<string>): DStream<[string, number]> {
  return posts
    .flatMap((post) => post.toLowerCase().match(/#\w+/g) ?? [])
    .countByValueAndWindow(minutes(1), seconds(10))
    .transform((counts) => counts.sortBy(([tag, count]) => [-count, tag]));
}

const ssc = new StreamingContext({ name: 'top-hashtags', batchInterval: seconds(5) });
rankedHashtags(ssc.textFileStream('incoming')).print(5);

export default ssc;
