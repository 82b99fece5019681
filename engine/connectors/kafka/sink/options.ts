/** The options of `kafkaSink`, and their checks. */
import { checkCount, checkOptions, checkSynchronous, refuse, toJsonText } from '../../../connector.ts';
import {
  CLUSTER_OPTIONS,
  type ClusterOptions,
  type ClusterSettings,
  toClusterSettings,
  TOPIC,
} from '../cluster-options.ts';
import { MAX_RECORDS } from './mark.ts';

type Bytes = string | Uint8Array | null;

/** What a record is written as. */
export interface KafkaMessage {
  key?: Bytes;
  /** `null` for a tombstone. */
  value: Bytes;
  headers?: Record<string, Bytes> | readonly (readonly [name: string, value: Bytes])[];
  /** By default it follows from the key, as in the Java client. */
  partition?: number;
  /** By default, when it is written. */
  timestamp?: number | Date;
}

const COMPRESSIONS = ['none', 'gzip', 'snappy', 'lz4', 'zstd'] as const;
export type Compression = (typeof COMPRESSIONS)[number];

/** The options of `kafkaSink`. With IAM access control, MSK needs Kafka 3.8 or later for transactions. */
export interface KafkaSinkOptions<T> extends ClusterOptions {
  /** It must exist. */
  topic: string;
  /** By default, the record as JSON, with no key. */
  message?: (record: T) => KafkaMessage;
  /** Default `none`. */
  compression?: Compression;
  /** What the names of the sink's transactional id and group begin with, for ACLs. Default `millrace-`. */
  transactionalIdPrefix?: string;
  /** The most records in one transaction, which must end within a minute. Default and at most 10,000. */
  maxRecords?: number;
}

export interface SinkSettings<T>
  extends ClusterSettings, Required<Omit<KafkaSinkOptions<T>, keyof ClusterOptions | 'message'>> {
  message: (record: T) => unknown;
}

export function toSinkSettings<T>(options: KafkaSinkOptions<T>): SinkSettings<T> {
  const known = [...CLUSTER_OPTIONS, 'topic', 'message', 'compression', 'transactionalIdPrefix', 'maxRecords'] as const;
  const given = checkOptions('kafkaSink', options, known);
  const cluster = toClusterSettings(given);
  const { topic, compression = 'none', transactionalIdPrefix = 'millrace-', maxRecords = MAX_RECORDS } = given;
  const { message = (record: T) => ({ value: toJsonText(record) }) } = given;
  const isName = (name: unknown): name is string => typeof name === 'string' && TOPIC.test(name);
  if (!isName(topic)) refuse('The topic of kafkaSink', "a topic's name", topic);
  if (!isName(transactionalIdPrefix))
    refuse('transactionalIdPrefix', 'letters, digits, _, . or -', transactionalIdPrefix);
  if (!COMPRESSIONS.includes(compression)) refuse('compression', `one of ${COMPRESSIONS.join(', ')}`, compression);
  if (checkCount('maxRecords of kafkaSink', maxRecords, 1) > MAX_RECORDS) {
    refuse('maxRecords of kafkaSink', `at most ${MAX_RECORDS}`, maxRecords);
  }
  const checked = checkSynchronous("kafkaSink's message", message);
  return { ...cluster, topic, message: checked, compression, transactionalIdPrefix, maxRecords };
}
