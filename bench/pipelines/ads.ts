import { INTERVAL, inputDir, lines, report, ssc } from './context.ts';

const campaigns = ssc.textFile(`${inputDir}/_campaigns.csv`).map((line) => {
  const [ad, campaign] = line.split(',');
  return [ad!, campaign!];
});

lines
  .map((line): { ad_id: string; event_type: string } => JSON.parse(line))
  .filter((event) => event.event_type === 'view')
  .map((event) => [event.ad_id, 1])
  .transform((views) => views.join(campaigns))
  .map(([, [, campaign]]) => campaign)
  .countByValueAndWindow(10 * INTERVAL, INTERVAL)
  .foreachRDD(async (counts) => report((await counts.collect()).sort(([a], [b]) => (a < b ? -1 : 1))));

export default ssc;
