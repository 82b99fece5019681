/**
 * What the source asks of a Kafka cluster. It joins no group: it names each partition and offset itself. A failure that
 * may pass, and concerns only some partitions, is their result, so that the others can go on.
 */
import { MillraceError, prefetched, retry, systemClock } from '../../connector.ts';
import type { Broker } from './broker.ts';
import { Connections } from './connections.ts';
import { kafkaFailure, transientFailure, ThrottledError } from './failures.ts';
import { type Fetched, fetchFrom, type FetchRequest } from './fetch.ts';
import { groupBy } from './group-by.ts';
import type { Kafka } from './library.ts';
import { type Leader, Metadata, type Topic } from './metadata.ts';
import { listBounds, listOffsets, topicsOfGroup } from './offsets.ts';
import type { KafkaSettings } from './options.ts';
import { isSameTopic, labelOf, type Partition } from './partitions.ts';
import type { KafkaCursor, Offsets, TopicBounds } from './ranges.ts';

export const RETRY_PAUSES_MS = [100, 400, 1500];
/** Each holds a reply in memory. */
const CONCURRENT_LEADERS = 4;

export class Cluster {
  readonly metadata: Metadata;
  readonly #seeds: string;
  readonly #connections: Connections;
  /** As last seen. */
  readonly #topics = new Map<string, Topic>();
  /** The topics whose leaders may have moved, since a call has failed. */
  readonly #staleTopics = new Set<string>();
  #coordinator: string | undefined;
  /** The partitions that had no bounds last time. Only a new failure is worth waiting for. */
  #unavailable = new Set<string>();

  constructor(kafka: Kafka, settings: KafkaSettings) {
    this.#seeds = settings.brokers.join(', ');
    this.#connections = new Connections(kafka, settings);
    this.metadata = new Metadata(kafka, this.#connections, settings.brokers);
  }

  /** The offsets that each partition holds now. Topics that do not exist are left out. */
  async bounds(wanted: readonly string[] | RegExp, cursor: KafkaCursor): Promise<Map<string, TopicBounds>> {
    let bounds: Map<string, TopicBounds> | undefined;
    let failed: { label: string; error: Error }[] = [];
    await this.#retrying(`list the offsets of ${String(wanted)}`, async (attempt) => {
      bounds = await this.#listBounds(wanted, cursor);
      failed = [...bounds].flatMap(([topic, { partitions }]) =>
        partitions.flatMap((error, partition) =>
          error instanceof Error ? { label: labelOf({ topic, partition }), error } : [],
        ),
      );
      const fresh = failed.find(({ label }) => !this.#unavailable.has(label));
      if (fresh && attempt <= RETRY_PAUSES_MS.length) throw fresh.error;
    });
    this.#unavailable = new Set(failed.map(({ label }) => label));
    return bounds!;
  }

  /** The first offset of each partition's time or later, if it has any. */
  offsetsAt<P extends Partition & { time: number }>(partitions: readonly P[]) {
    return this.#askLeaders(partitions, (broker, led) => listOffsets(broker, led, ({ time }) => time));
  }

  /** One call to each leader, in the order of the requests. */
  fetch<R extends FetchRequest>(requests: readonly R[]): AsyncGenerator<[R, Fetched]> {
    return this.#askLeaders(requests, fetchFrom);
  }

  /** Of the partition's leader, if one is known that is no older than its epoch. */
  addressFor(partition: Partition): string | undefined {
    const leader = this.#leaderOf(partition);
    const isCurrent = leader && !(leader instanceof Error) && (leader.epoch ?? Infinity) >= (partition.epoch ?? 0);
    return isCurrent ? leader.address : undefined;
  }

  groupOffsets(groupId: string): Promise<Offsets> {
    return this.#askCoordinator(groupId, 'read', async (broker) => {
      const { api } = broker.module('offsetFetch');
      const request = [{ groupId, memberEpoch: -1, topics: null }];
      const reply = await broker.send((connection) => api.async(connection, request, true));
      return new Map(
        topicsOfGroup(reply).map(({ name, partitions }) => {
          const offsets: number[] = [];
          for (const { partitionIndex, committedOffset } of partitions) {
            if (committedOffset >= 0) offsets[partitionIndex] = Number(committedOffset);
          }
          return [name, offsets];
        }),
      );
    });
  }

  async commit(groupId: string, offsets: Offsets): Promise<void> {
    const topics = [...offsets].map(([name, each]) => ({
      name,
      partitions: each.flatMap((offset, partitionIndex) =>
        offset === undefined ? [] : { partitionIndex, committedOffset: BigInt(offset), committedLeaderEpoch: -1 },
      ),
    }));
    await this.#askCoordinator(groupId, 'commit', (broker) =>
      broker.send((connection) => broker.module('offsetCommit').api.async(connection, groupId, -1, '', null, topics)),
    );
  }

  close(): Promise<void> {
    return this.#connections.close();
  }

  #leaderOf({ topic, topicId, partition }: Partition): Leader | MillraceError | undefined {
    const known = this.#topics.get(topic);
    return known && isSameTopic(known.id, topicId) ? known.leaders[partition] : undefined;
  }

  async #describe(wanted: readonly string[] | RegExp, known: KafkaCursor): Promise<Map<string, Topic>> {
    const topics = await this.metadata.describe(wanted, known);
    for (const name of wanted instanceof RegExp ? [...this.#topics.keys()] : wanted) this.#topics.delete(name);
    for (const [name, topic] of topics) {
      this.#topics.set(name, topic);
      this.#staleTopics.delete(name);
    }
    return topics;
  }

  async #listBounds(wanted: readonly string[] | RegExp, cursor: KafkaCursor): Promise<Map<string, TopicBounds>> {
    const topics = await this.#describe(wanted, cursor);
    const bounds = new Map<string, TopicBounds>([...topics].map(([name, { id }]) => [name, { id, partitions: [] }]));
    const requests = [...topics].flatMap(([topic, { id, leaders }]) => {
      const known = cursor.get(topic);
      const epochs = known && isSameTopic(known.id, id) ? known.epochs : undefined;
      return leaders.map((_, partition) => ({ topic, topicId: id, partition, readInEpoch: epochs?.[partition] }));
    });

    for await (const [{ topic, partition }, held] of this.#callLeaders(requests, listBounds)) {
      bounds.get(topic)!.partitions[partition] = held as Exclude<typeof held, 'gone'>;
    }
    return bounds;
  }

  /** As `#callLeaders`, after finding the leaders that it does not know. */
  async *#askLeaders<P extends Partition, T>(
    partitions: readonly P[],
    ask: (broker: Broker, led: P[]) => Promise<T[]>,
  ) {
    const unknown = partitions.filter((each) => this.#staleTopics.has(each.topic) || !this.addressFor(each));
    const known: KafkaCursor = new Map();
    for (const { topic, topicId: id, partition, epoch } of unknown) {
      if (!known.has(topic)) known.set(topic, { id, offsets: [], epochs: [] });
      known.get(topic)!.offsets[partition] = 0;
      known.get(topic)!.epochs![partition] = epoch;
    }
    const names = [...known.keys()];
    if (names.length > 0)
      await this.#retrying(`find the leaders of ${String(names)}`, () => this.#describe(names, known));
    yield* this.#callLeaders(partitions, ask);
  }

  /** One call to each leader. The leader is told the epoch that we know it by, and refuses if it has another. */
  async *#callLeaders<P extends Partition, T>(
    partitions: readonly P[],
    ask: (broker: Broker, led: P[]) => Promise<T[]>,
  ): AsyncGenerator<[P, T | 'gone' | Error]> {
    const placed = partitions.map((partition) => ({ partition, leader: this.#leaderOf(partition) }));
    const groups = groupBy(placed, ({ leader }) => (leader instanceof Error ? leader : leader?.address));
    const call = async ([address, members]: [string | Error | undefined, typeof placed]) => {
      if (typeof address !== 'string') return members.map(() => address ?? ('gone' as const));
      const led = members.map(({ partition, leader }) => ({ ...partition, epoch: (leader as Leader).epoch }));
      const failed = (error: unknown) => transientFailure(`read from the broker at ${address}`, error);
      const results: (T | Error)[] = this.#connections.isSilent(address)
        ? Array(led.length).fill(new MillraceError('transient', `Its leader, at ${address}, does not answer.`))
        : await this.#connections
            .use(address, (broker) => ask(broker, led))
            .catch((error: unknown) => Array(led.length).fill(failed(error)));
      return results.map((result, i) => {
        const mayHaveMoved = result === 'gone' || (result instanceof Error && !(result instanceof ThrottledError));
        if (mayHaveMoved) this.#staleTopics.add(led[i]!.topic);
        return result instanceof Error ? failed(result) : result;
      });
    };
    for await (const [[, members], results] of prefetched([...groups], CONCURRENT_LEADERS - 1, call)) {
      for (const [i, { partition }] of members.entries()) yield [partition, results[i] as T | 'gone' | Error];
    }
  }

  #askCoordinator<T>(groupId: string, verb: string, ask: (broker: Broker) => Promise<T>): Promise<T> {
    return this.#retrying(`${verb} the offsets of group ${groupId}`, async () => {
      const address = this.#coordinator ?? (await this.metadata.findCoordinator('group', groupId));
      this.#coordinator = undefined;
      if (this.#connections.isSilent(address)) {
        throw new MillraceError('transient', `The coordinator of group ${groupId}, at ${address}, does not answer.`);
      }
      const result = await this.#connections.use(address, ask);
      this.#coordinator = address;
      return result;
    });
  }

  #retrying<T>(action: string, work: (attempt: number) => Promise<T>): Promise<T> {
    const explained = (attempt: number) =>
      work(attempt).catch((error: unknown) => {
        throw kafkaFailure(`${action} at ${this.#seeds}`, error);
      });
    return retry(explained, { clock: systemClock, pause: (failures) => RETRY_PAUSES_MS[failures - 1] });
  }
}
