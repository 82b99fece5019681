/** Where a pipeline's first run begins. */
import { usageError } from '../../connector.ts';
import type { Cluster } from './cluster.ts';
import type { KafkaSettings } from './options.ts';
import { labelOf } from './partitions.ts';
import { awaitsStart, checkGivenOffsets, firstCursor, type KafkaCursor, type TopicBounds } from './ranges.ts';

type AllBounds = Map<string, TopicBounds>;

export async function begin(
  cluster: Cluster,
  settings: KafkaSettings,
  bounds: AllBounds,
  now: number,
): Promise<KafkaCursor> {
  const { topics, start, groupId, brokers } = settings;
  const absent = topics instanceof RegExp ? undefined : topics.find((topic) => !bounds.has(topic));
  if (absent !== undefined) {
    throw usageError(`Kafka topic ${absent} does not exist at ${brokers.join(', ')}. Create it, or fix its name.`);
  }
  if (start instanceof Map) checkGivenOffsets(bounds, start);
  if (start !== 'committed' && start !== 'earliest') return firstCursor(bounds, start, now);
  const asksGroup = start === 'committed' && groupId !== undefined;
  return firstCursor(bounds, asksGroup ? await cluster.groupOffsets(groupId) : new Map(), now);
}

/** Gives an offset to each partition that begins at a time, once the time has come and the partition can be read. */
export async function placeByTime(cluster: Cluster, last: KafkaCursor, bounds: AllBounds, now: number) {
  const requests = [...last].flatMap(([topic, position]) =>
    (bounds.get(topic)?.partitions ?? []).flatMap((held, partition) => {
      if (held instanceof Error || !awaitsStart(position, partition) || position.startAt! > now) return [];
      return { topic, topicId: position.id, partition, time: position.startAt!, end: held.end };
    }),
  );
  const cursor = requests.length > 0 ? structuredClone(last) : last;
  const failures = new Map<string, Error>();
  for await (const [request, offset] of cluster.offsetsAt(requests)) {
    const { topic, partition, end } = request;
    if (offset instanceof Error) failures.set(labelOf(request), offset);
    else if (offset !== 'gone') cursor.get(topic)!.offsets[partition] = Math.min(offset ?? end, end);
  }
  return { cursor, failures };
}
