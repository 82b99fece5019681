/** The four Kinesis calls that the source makes, within the service's limits. Only this file loads the SDK. */
import type { IncomingMessage } from 'node:http';
import {
  DescribeStreamSummaryCommand,
  GetRecordsCommand,
  type GetRecordsInput,
  type GetRecordsOutput,
  GetShardIteratorCommand,
  type GetShardIteratorInput,
  KinesisClient,
  ListShardsCommand,
} from '@aws-sdk/client-kinesis';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import { awsFailure, awsHttpOptions, retry, systemClock } from '../../connector.ts';
import { Replies } from './replies.ts';

interface Summary {
  createdAt: number;
  retention: number;
}

export interface StreamInfo extends Summary {
  shards: ShardInfo[];
}

export interface ShardInfo {
  id: string;
  parents: string[];
  /** It was split or merged, and takes no more records. */
  isSealed: boolean;
  firstSequence: string | undefined;
}

export interface Page {
  records: { sequence: string; arrivedAt: number; partitionKey: string; data: Uint8Array }[];
  /** Absent at the end of a sealed shard. */
  next: string | undefined;
  /** How far the page's end is from the shard's tip, in ms. */
  behind: number;
}

export type Place = Omit<GetShardIteratorInput, 'StreamName' | 'StreamARN' | 'ShardId'>;

const CALLS_PER_SECOND = 5;
const READ_BYTES_PER_MS = (2 * 1024 * 1024) / 1000;
const RETRY_PAUSES_MS = [100, 400, 1000];
/** After a reply of 10 MiB, to this reader or another, a shard refuses calls for five seconds. */
const THROTTLED_PAUSES_MS = [...RETRY_PAUSES_MS, 2000, 2000];
/** DescribeStreamSummary has a quota of 20 calls a second for the whole account. */
const SUMMARY_MS = 60_000;
const HOUR_MS = 3_600_000;

interface Pace {
  /** When the latest calls ended. */
  calls: number[];
  /** When the shard's read rate will have paid for its last reply. */
  paidAt: number;
}

export class StreamClient {
  /** Its name or its ARN. */
  readonly #stream: string;
  readonly #address: { StreamName: string } | { StreamARN: string };
  readonly #arn: string | undefined;
  readonly #sdk: KinesisClient;
  readonly #replies = new Replies();
  readonly #paces = new Map<string, Pace>();
  #summary: (Summary & { at: number; listing: string }) | undefined;

  constructor(stream: string) {
    const region = stream.split(':')[3];
    this.#stream = stream;
    this.#arn = region && stream;
    this.#address = this.#arn ? { StreamARN: stream } : { StreamName: stream };
    this.#sdk = new KinesisClient({
      ...(region && { region }),
      requestHandler: new NodeHttpHandler(awsHttpOptions({ silence: 10_000, reply: 30_000 })),
      // The SDK's own retries would not count towards a shard's calls.
      maxAttempts: 1,
    });
  }

  /** The summary may be a minute old, unless the shards have changed, as they do when a stream is created again. */
  async describe({ isRetentionNear }: { isRetentionNear: boolean }): Promise<StreamInfo> {
    const shards = await this.#listShards();
    const listed = new Set(shards.map(({ id }) => id));
    for (const id of this.#paces.keys()) if (!listed.has(id)) this.#paces.delete(id);
    const listing = shards.map(({ id, firstSequence }) => `${id} ${firstSequence}`).join();
    const at = systemClock.now();
    if (isRetentionNear || this.#summary?.listing !== listing || Math.abs(at - this.#summary.at) >= SUMMARY_MS) {
      const command = new DescribeStreamSummaryCommand(this.#address);
      const reply = await this.#call(
        'describe',
        () => this.#sdk.send(command),
        () => true,
      );
      const { StreamCreationTimestamp: created, RetentionPeriodHours: hours } = reply.StreamDescriptionSummary!;
      this.#summary = { createdAt: created!.getTime(), retention: hours! * HOUR_MS, at, listing };
    }
    return { createdAt: this.#summary.createdAt, retention: this.#summary.retention, shards };
  }

  async iterator(shardId: string, place: Place): Promise<string | undefined> {
    const command = new GetShardIteratorCommand({ ...this.#address, ShardId: shardId, ...place });
    return (await this.#call(`find a place in ${shardId} of`, () => this.#sdk.send(command))).ShardIterator;
  }

  /** `waitsOutThrottling` says whether a shard that is throttled is still worth waiting for. */
  async page(
    shardId: string,
    iterator: string,
    limit: number,
    waitsOutThrottling = () => true,
  ): Promise<Page | 'expired'> {
    const input = { ShardIterator: iterator, Limit: limit, StreamARN: this.#arn };
    const send = () =>
      this.#paced(shardId, () => this.#getRecords(input)).catch((error: Error) => {
        if (error.name !== 'ExpiredIteratorException') throw error;
      });
    const reply = await this.#call(`read ${shardId} of`, send, waitsOutThrottling);
    if (!reply) return 'expired';
    const records = (reply.Records ?? []).map((record) => ({
      sequence: record.SequenceNumber!,
      arrivedAt: record.ApproximateArrivalTimestamp!.getTime(),
      partitionKey: record.PartitionKey ?? '',
      data: record.Data ?? new Uint8Array(),
    }));
    return { records, next: reply.NextShardIterator ?? undefined, behind: reply.MillisBehindLatest ?? 0 };
  }

  close(): void {
    this.#sdk.destroy();
  }

  async #listShards(): Promise<ShardInfo[]> {
    const shards: ShardInfo[] = [];
    let NextToken: string | undefined;
    do {
      const command = new ListShardsCommand(NextToken ? { NextToken, StreamARN: this.#arn } : this.#address);
      const reply = await this.#call('list the shards of', () => this.#sdk.send(command));
      for (const shard of reply.Shards ?? []) {
        shards.push({
          id: shard.ShardId!,
          parents: [shard.ParentShardId, shard.AdjacentParentShardId].flatMap((id) => id ?? []),
          isSealed: Boolean(shard.SequenceNumberRange?.EndingSequenceNumber),
          firstSequence: shard.SequenceNumberRange?.StartingSequenceNumber,
        });
      }
      ({ NextToken } = reply);
    } while (NextToken);
    return shards;
  }

  async #getRecords(input: GetRecordsInput): Promise<GetRecordsOutput> {
    const command = new GetRecordsCommand(input);
    let payloads: Buffer[] = [];
    command.middlewareStack.add(
      (next) => async (request) => {
        const result = await next(request);
        const response = result.response as { body: unknown };
        ({ payloads, rest: response.body } = await this.#replies.receive(response.body as IncomingMessage));
        return result;
      },
      { step: 'deserialize', priority: 'low' },
    );
    const reply = await this.#sdk.send(command);
    for (const [i, payload] of payloads.entries()) reply.Records![i]!.Data = payload;
    return reply;
  }

  /** Keeps to a shard's five calls and 2 MiB a second. */
  async #paced(shardId: string, call: () => Promise<GetRecordsOutput>): Promise<GetRecordsOutput> {
    const pace = this.#paces.get(shardId) ?? { calls: [], paidAt: 0 };
    this.#paces.set(shardId, pace);
    const dueAt = Math.max(pace.paidAt, pace.calls.length < CALLS_PER_SECOND ? 0 : pace.calls.shift()! + 1000);
    // The clock may have been set back.
    if (dueAt > systemClock.now()) await systemClock.sleep(Math.min(dueAt - systemClock.now(), 5000));
    const reply = await call().finally(() => pace.calls.push(systemClock.now()));
    const bytes = (reply.Records ?? []).reduce((sum, { Data }) => sum + (Data?.length ?? 0), 0);
    pace.paidAt = systemClock.now() + bytes / READ_BYTES_PER_MS;
    return reply;
  }

  #call<T>(action: string, call: () => Promise<T>, waitsOutThrottling = () => false): Promise<T> {
    let isThrottled = false;
    const attempt = () =>
      call().catch((error: Error) => {
        // Kinesis's name for throttling, on the calls that do not read records.
        if (error.name === 'LimitExceededException') error.name = 'ThrottlingException';
        isThrottled = /Throttling|ThroughputExceeded/.test(error.name);
        throw awsFailure(`${action} Kinesis stream ${this.#stream}`, error);
      });
    const pause = (failures: number) =>
      (isThrottled && waitsOutThrottling() ? THROTTLED_PAUSES_MS : RETRY_PAUSES_MS)[failures - 1];
    return retry(attempt, { clock: systemClock, pause });
  }
}
