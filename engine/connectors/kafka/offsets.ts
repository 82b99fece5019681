/** The calls that ask a leader about its partitions' offsets. Each gives a result for each partition, in order. */
import type { Broker } from './broker.ts';
import { READ_COMMITTED } from './fetch.ts';
import { byTopic, type Partition } from './partitions.ts';
import type { Bounds } from './ranges.ts';

const [LATEST, EARLIEST] = [-1, -2];
const READ_UNCOMMITTED = 0;
const CONSUMER = -1;

export interface BoundsRequest extends Partition {
  /** The epoch in which the partition was last read. */
  readInEpoch: number | undefined;
}

export async function listBounds(broker: Broker, partitions: readonly BoundsRequest[]): Promise<(Bounds | Error)[]> {
  const [starts, stables, ends, inherited] = await Promise.all([
    listOffsets(broker, partitions, () => EARLIEST),
    listOffsets(broker, partitions, () => LATEST, READ_COMMITTED),
    listOffsets(broker, partitions, () => LATEST),
    inheritedEnds(broker, partitions),
  ]);
  return partitions.map(({ epoch }, i) => {
    const all = [starts[i], stables[i], ends[i], inherited[i]];
    const failure = all.find((each) => each instanceof Error);
    if (failure) return failure;
    const [start, stable, end, inheritedEnd] = all as (number | undefined)[];
    if (start === undefined || stable === undefined || end === undefined) {
      return new broker.kafka.ProtocolError('OFFSET_NOT_AVAILABLE');
    }
    return { start, stable, end, epoch, inheritedEnd };
  });
}

/** The first offset of each partition's time or later, if it has any. */
export async function listOffsets<P extends Partition>(
  broker: Broker,
  partitions: readonly P[],
  timeOf: (partition: P) => number,
  isolation = READ_UNCOMMITTED,
): Promise<(number | undefined | Error)[]> {
  const { api } = broker.module('listOffsets');
  const request = byTopic(partitions, (each) => ({
    partitionIndex: each.partition,
    currentLeaderEpoch: each.epoch ?? -1,
    timestamp: BigInt(Math.floor(timeOf(each))),
  }));
  const { topics } = await broker.sendForEach((connection) => api.async(connection, CONSUMER, isolation, request));
  const answers = topics.flatMap(({ name, partitions: all }) =>
    all.map(({ partitionIndex, errorCode, offset }): Answer => [`${name} ${partitionIndex}`, errorCode, offset]),
  );
  return inOrder(broker, partitions, answers);
}

/** After an unclean election the new leader may lack records that were read, and has others at their offsets. */
async function inheritedEnds(broker: Broker, partitions: readonly BoundsRequest[]) {
  const changed = partitions.filter(({ epoch = -1, readInEpoch = Infinity }) => readInEpoch < epoch);
  if (changed.length === 0 || !broker.offers('offsetForLeaderEpoch')) return [];
  const { api } = broker.module('offsetForLeaderEpoch');
  const request = byTopic(changed, ({ partition, epoch, readInEpoch }) => ({
    partitionIndex: partition,
    currentLeaderEpoch: epoch!,
    leaderEpoch: readInEpoch!,
  }));
  const { topics } = await broker.sendForEach((connection) => api.async(connection, CONSUMER, request));
  const answers = topics.flatMap(({ topic, partitions: all }) =>
    all.map(({ partition, errorCode, endOffset }): Answer => [`${topic} ${partition}`, errorCode, endOffset]),
  );
  return inOrder(broker, partitions, answers);
}

/** A negative offset stands for none. */
type Answer = [topicAndPartition: string, errorCode: number, offset: bigint];

function inOrder({ kafka }: Broker, partitions: readonly Partition[], answers: Answer[]) {
  const byName = new Map(answers.map((answer) => [answer[0], answer]));
  return partitions.map(({ topic, partition }) => {
    const [, errorCode, offset = -1n] = byName.get(`${topic} ${partition}`) ?? [];
    if (errorCode) return new kafka.ProtocolError(errorCode);
    return offset < 0 ? undefined : Number(offset);
  });
}

/** Of a reply to OffsetFetch, which before version 8 was for one group. */
export function topicsOfGroup<Group extends { topics: unknown }>(reply: { groups: Group[] }): Group['topics'] {
  return (reply.groups[0] ?? (reply as unknown as Group)).topics;
}
