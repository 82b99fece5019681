import {
  checkContext,
  checkDataLossPolicy,
  checkFormat,
  checkOptions,
  type DataLossPolicy,
  type DStream,
  type IdOptions,
  type Payload,
  type PayloadFormat,
  refuse,
  type StreamingContext,
  usageError,
} from '../../connector.ts';
import { type KinesisRecord, KinesisSource } from './source.ts';

export type { KinesisRecord };

/** The options of `createKinesisStream`. */
export interface KinesisStreamOptions<Format extends PayloadFormat = 'text'> extends IdOptions {
  /**
   * A stream in the account and region that the AWS SDK is set up for. `AWS_ENDPOINT_URL_KINESIS` points at an
   * emulator.
   */
  streamName?: string;
  /**
   * In place of `streamName`: a stream in any account and region. Another account's resource policy must allow
   * `DescribeStreamSummary`, `ListShards`, `GetShardIterator` and `GetRecords`.
   */
  streamArn?: string;
  /** Where the pipeline's first run begins. Default `earliest`. Later runs go on from the last commit. */
  initialPosition?: 'earliest' | 'latest' | Date;
  /**
   * Whether `data` is a string (the default) or bytes. Invalid UTF-8 in a string, and a KPL aggregate with a wrong
   * checksum, are bad records.
   */
  format?: Format;
  /** What to do when records expired before they were read: `halt` (the default) or `skip`. */
  onDataLoss?: DataLossPolicy;
}

/** The records of a Kinesis data stream, each once, and in order for each partition key. */
export function createKinesisStream<Format extends PayloadFormat = 'text'>(
  ssc: StreamingContext,
  options: KinesisStreamOptions<Format>,
): DStream<KinesisRecord<Payload<Format>>> {
  checkContext('createKinesisStream', ssc);
  const known = ['streamName', 'streamArn', 'initialPosition', 'format', 'onDataLoss', 'id'] as const;
  const given = checkOptions('createKinesisStream', options, known);
  const stream = checkStream(given);
  const { initialPosition: start = 'earliest' } = given;
  if (start !== 'earliest' && start !== 'latest' && !(start instanceof Date && start.getTime() >= 0)) {
    refuse('initialPosition', "'earliest', 'latest' or a Date", start);
  }
  const source = new KinesisSource<Payload<Format>>({
    ...stream,
    start: start instanceof Date ? start.getTime() : start,
    format: checkFormat('format', given.format),
    onDataLoss: checkDataLossPolicy(given.onDataLoss),
  });
  return ssc.stream(source, { id: given.id });
}

/** At synth time, a word stands in for an ARN that only the deploy will know. */
const STREAM_ARN = /^(arn:[\w-]+:kinesis:[\w-]+:\w+:stream\/[\w.-]{1,128}|millracetoken\d+x)$/;

function checkStream({ streamName, streamArn }: Pick<KinesisStreamOptions, 'streamName' | 'streamArn'>) {
  if (streamArn === undefined) {
    if (typeof streamName === 'string' && /^[\w.-]{1,128}$/.test(streamName)) {
      return { stream: streamName, needs: { kinesisStream: streamName } };
    }
    refuse(
      'streamName',
      "a stream's name (1 to 128 letters, digits, _, . or -), unless streamArn is given",
      streamName,
    );
  }
  if (streamName !== undefined) throw usageError('createKinesisStream takes streamName or streamArn, not both.');
  if (typeof streamArn !== 'string' || !STREAM_ARN.test(streamArn)) {
    refuse('streamArn', 'an ARN such as arn:aws:kinesis:REGION:ACCOUNT:stream/NAME', streamArn);
  }
  return { stream: streamArn, needs: { kinesisStreamArn: streamArn } };
}
