/** The public types. None may refer to the Kafka client, which need not be installed. */

/** One record of a topic, with its place there. */
export interface KafkaRecord<Key = string, Value = string, Header = string> {
  topic: string;
  partition: number;
  offset: number;
  /** In ms since the epoch: the producer's time, or the broker's if the topic is set to log append time. */
  timestamp: number;
  key: Key | null;
  /** `null` for a tombstone. */
  value: Value | null;
  /** In order. A name may come more than once. */
  headers: [name: string, value: Header | null][];
}

/** What one batch reads of one Kafka partition. */
export interface OffsetRange {
  topic: string;
  partition: number;
  fromOffset: number;
  /** Exclusive. The next batch begins here. */
  untilOffset: number;
}

/**
 * `committed` is the group's offsets. Where those, or the offsets given by topic and partition, say nothing:
 * `earliest`. A `Date` is each partition's first record of that time or later. One that is still to come is waited for.
 */
export type StartingOffsets = 'committed' | 'earliest' | 'latest' | Date | Record<string, Record<number, number>>;

/** A function is called for each new connection, so it can fetch the secret and follow its rotation. */
export type Secret<T = string> = T | (() => T | Promise<T>);

/** A SASL mechanism with its credentials. */
export type SaslOptions =
  | { mechanism: 'PLAIN' | 'SCRAM-SHA-256' | 'SCRAM-SHA-512'; username: Secret; password: Secret }
  | { mechanism: 'OAUTHBEARER'; token: Secret; extensions?: Secret<Record<string, string>> };
