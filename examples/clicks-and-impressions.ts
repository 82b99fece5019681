// Joins two streams: each click, with the ad that was shown under its id in the last five minutes.
import { type DStream, minutes, seconds, StreamingContext } from 'millrace';

interface Impression {
  id: string;
  ad: string;
}

interface Click {
  impression: string;
  user: string;
}

export function attribute(impressions: DStream<Impression>, clicks: DStream<Click>) {
  const recent = impressions.map(({ id, ad }) => [id, ad]).window(minutes(5));
  return clicks
    .map(({ impression, user }) => [impression, user])
    .join(recent)
    .map(([, [user, ad]]) => ({ user, ad }));
}

const ssc = new StreamingContext({ name: 'clicks', batchInterval: seconds(10) });
attribute(
  ssc.fileStream<Impression>('incoming/impressions', { format: 'jsonl' }),
  ssc.fileStream<Click>('incoming/clicks', { format: 'jsonl' }),
).print();

export default ssc;
