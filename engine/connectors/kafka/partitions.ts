/** How a partition is named: in messages, in requests, and across a topic's lives. */
import { groupBy } from './group-by.ts';

export interface Partition {
  topic: string;
  /** Tells the topic from a later one of the same name. */
  topicId: string;
  partition: number;
  /** The latest leader epoch known. A broker that gives an earlier one is out of date. */
  epoch?: number;
}

/** What a broker older than Kafka 2.8 gives for every topic. */
export const NO_TOPIC_ID = '00000000-0000-0000-0000-000000000000';

export function labelOf({ topic, partition }: Pick<Partition, 'topic' | 'partition'>): string {
  return `Kafka topic ${topic}, partition ${partition}`;
}

export function isSameTopic(id: string, other: string): boolean {
  return id === other || id === NO_TOPIC_ID || other === NO_TOPIC_ID;
}

/** Lays partitions out as Kafka's requests have them, keeping their order within a topic. */
export function byTopic<P extends Partition, T>(
  partitions: readonly P[],
  toEntry: (partition: P) => T,
  nameOf = ({ topic }: Partition) => topic,
): { name: string; partitions: T[] }[] {
  return [...groupBy(partitions, nameOf)].map(([name, members]) => ({ name, partitions: members.map(toEntry) }));
}
