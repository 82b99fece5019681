/**
 * The Fetch call. The client's own parser decodes every record of a reply at once, with no limit on what it
 * decompresses. This one stops at the record batches.
 */
import type { Reader } from '@platformatic/kafka';
import type { Broker } from './broker.ts';
import { ThrottledError } from './failures.ts';
import { byTopic, labelOf, type Partition } from './partitions.ts';
import { type AbortedTransaction, type RecordBatch, splitBatches } from './record-batch.ts';

export interface FetchRequest extends Partition {
  offset: number;
  maxBytes: number;
}

/**
 * The batch that holds the offset, or the first after it, and as many more as fit; open transactions are held back.
 * `no-room`: other partitions filled the reply. `gone`: the offset or the very topic no longer exists.
 */
export type Fetched = RecordBatch[] | 'no-room' | 'gone' | Error;

interface PartitionReply {
  errorCode: number;
  aborted: AbortedTransaction[];
  bytes: Buffer;
}

export const READ_COMMITTED = 1;
const MAX_WAIT_MS = 500;
const MAX_REPLY_BYTES = 4 * 1024 * 1024;
const MIN_REPLY_BYTES = 64 * 1024;
const OFFSET_OUT_OF_RANGE = 1;
/** The first version to have each. */
const SINCE = { logStart: 5, session: 7, preferredReplica: 11, compactFields: 12, topicIds: 13 };

/** One call, with a result for each request. The first partition that has a batch gets it, whatever its size. */
export async function fetchFrom(broker: Broker, requests: readonly FetchRequest[]): Promise<Fetched[]> {
  const { kafka } = broker;
  const { api, createRequest } = broker.module('fetch');
  const keyOf = ({ topic, topicId }: Partition) => (api.version >= SINCE.topicIds ? topicId : topic);
  const topics = byTopic(
    requests,
    ({ partition, epoch = -1, offset, maxBytes }) => ({
      partition,
      fetchOffset: BigInt(offset),
      partitionMaxBytes: Math.ceil(maxBytes),
      currentLeaderEpoch: epoch,
      lastFetchedEpoch: -1,
    }),
    keyOf,
  ).map(({ name, partitions }) => ({ topicId: name, partitions }));
  const asked = requests.reduce((sum, { maxBytes }) => sum + maxBytes, 0);
  const maxBytes = Math.ceil(Math.min(asked, MAX_REPLY_BYTES, broker.fetchLimit));
  const payload = () => createRequest(MAX_WAIT_MS, 1, maxBytes, READ_COMMITTED, 0, -1, topics, [], '');
  const parse = (_id: number, _key: number, version: number, reader: Reader) => parseReply(reader, version);
  const isCompact = api.version >= SINCE.compactFields;

  const { errorCode, throttleTimeMs, partitions } = await broker.send(
    (connection) =>
      new Promise<ReturnType<typeof parse>>((resolve, reject) => {
        connection.send(api.key, api.version, payload, parse, isCompact, isCompact, (error, reply) =>
          error ? reject(error) : resolve(reply!),
        );
      }),
  );
  if (errorCode !== 0) throw new kafka.ProtocolError(errorCode);
  const results = requests.map((request): Fetched => {
    const reply = partitions.get(`${keyOf(request)} ${request.partition}`);
    if (reply?.errorCode)
      return reply.errorCode === OFFSET_OUT_OF_RANGE ? 'gone' : new kafka.ProtocolError(reply.errorCode);
    return reply ? splitBatches(kafka, reply.bytes, reply.aborted, labelOf(request)) : [];
  });
  const isEmpty = (result: Fetched) => Array.isArray(result) && result.length === 0;
  if (results.some((result) => Array.isArray(result) && result.length > 0)) {
    broker.fetchLimit *= 1.25;
    return results.map((result) => (isEmpty(result) ? 'no-room' : result));
  }
  if (throttleTimeMs === 0) return results;
  broker.fetchLimit = Math.max(MIN_REPLY_BYTES, maxBytes / 2);
  throw new ThrottledError(broker.address);
}

function parseReply(reader: Reader, version: number) {
  const isCompact = version >= SINCE.compactFields;
  const list = <T>(readItem: () => T) => reader.readArray(readItem, isCompact, isCompact);
  const throttleTimeMs = reader.readInt32();
  const errorCode = version >= SINCE.session ? reader.readInt16() : 0;
  if (version >= SINCE.session) reader.skip(4);
  const partitions = new Map<string, PartitionReply>();
  list(() => {
    const topic = version >= SINCE.topicIds ? reader.readUUID() : reader.readString(isCompact);
    list(() => {
      const [partition, code] = [reader.readInt32(), reader.readInt16()];
      // The high watermark, the last stable offset and the log's start.
      reader.skip(version >= SINCE.logStart ? 24 : 16);
      const aborted = list(() => ({ producerId: reader.readInt64(), from: Number(reader.readInt64()) }));
      if (version >= SINCE.preferredReplica) reader.skip(4);
      partitions.set(`${topic} ${partition}`, { errorCode: code, aborted, bytes: reader.readBytes(isCompact) });
    });
  });
  return { throttleTimeMs, errorCode, partitions };
}
