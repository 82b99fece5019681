import {
  checkContext,
  cutDetails,
  type DStream,
  type Payload,
  type PayloadFormat,
  type RDD,
  type StreamingContext,
  usageError,
} from '../../connector.ts';
import { type DirectStreamOptions, toSettings } from './options.ts';
import { type KafkaDetails, KafkaSource } from './source.ts';
import type { KafkaRecord, OffsetRange } from './types.ts';

export type { DirectStreamOptions } from './options.ts';
export type { KafkaMessage, KafkaSinkOptions } from './sink/options.ts';
export { kafkaSink } from './sink/sink.ts';
export type { KafkaRecord, OffsetRange, SaslOptions, StartingOffsets } from './types.ts';

/** The committed records of Kafka topics, each once. A batch has one partition for each of Kafka's. */
export function createDirectStream<
  Key extends PayloadFormat = 'text',
  Value extends PayloadFormat = 'text',
  Header extends PayloadFormat = 'text',
>(
  ssc: StreamingContext,
  options: DirectStreamOptions<Key, Value, Header>,
): DStream<KafkaRecord<Payload<Key>, Payload<Value>, Payload<Header>>> {
  checkContext('createDirectStream', ssc);
  return ssc.stream(new KafkaSource(toSettings(options)), { id: options.id });
}

/**
 * The offset ranges of a batch, for the RDD that `transform` or `foreachRDD` gets straight from a direct stream.
 * Partition `i` of the RDD holds range `i`. Empty ranges are included.
 */
export function offsetRanges(rdd: RDD<unknown>): OffsetRange[] {
  const ranges = (cutDetails(rdd) as Partial<KafkaDetails> | undefined)?.offsetRanges;
  if (ranges) return ranges.map((range) => ({ ...range }));
  // A batch that only fires a window after downtime takes no input.
  if ((rdd as Partial<RDD<unknown>> | undefined)?.getNumPartitions?.() === 0) return [];
  throw usageError(
    'offsetRanges needs an RDD that comes straight from createDirectStream. ' +
      'Call transform or foreachRDD on that stream itself, and apply the other operators to the RDD.',
  );
}
