/**
 * Which broker leads each partition. A broker that is cut off from the controller goes on answering from what it last
 * heard, and cannot tell. So two are asked, and the later leader epoch wins (KIP-320).
 */
import type { metadataV12 } from '@platformatic/kafka';
import { crc32 } from 'node:zlib';
import { MillraceError } from '../../connector.ts';
import type { Broker } from './broker.ts';
import type { Connections } from './connections.ts';
import { kafkaFailure } from './failures.ts';
import type { Kafka } from './library.ts';
import { isSameTopic, NO_TOPIC_ID } from './partitions.ts';
import type { FoundBrokers, KafkaCursor } from './ranges.ts';

export interface Leader {
  address: string;
  /** Absent where the broker is too old to say. */
  epoch: number | undefined;
}

export interface Topic {
  id: string;
  /** By partition. An error says why it has none. */
  leaders: (Leader | MillraceError)[];
}

/** A topic as one broker tells it. */
interface TopicView {
  id: string;
  partitions: { address: string | undefined; epoch: number }[];
}

type Wanted = readonly string[] | RegExp;
type Reply = metadataV12.MetadataResponse;

export type CoordinatorKind = keyof typeof COORDINATOR_TYPES;

const COORDINATOR_TYPES = { group: 0, transaction: 1 };
const BROKERS_ASKED = 2;
const STORED_BROKERS = 3;
const UNKNOWN_TOPIC = 3;

function addressOf({ host, port }: { host: string; port: number }): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

export class Metadata {
  readonly #kafka: Kafka;
  readonly #connections: Connections;
  readonly #seeds: readonly string[];
  readonly #seedsChecksum: number;
  /** As the brokers last listed them. */
  #brokers: string[] = [];
  #stored: readonly string[] = [];
  #turn = 0;

  constructor(kafka: Kafka, connections: Connections, seeds: readonly string[]) {
    this.#kafka = kafka;
    this.#connections = connections;
    this.#seeds = seeds;
    this.#seedsChecksum = crc32(seeds.toSorted().join());
  }

  /** What a process that starts cold needs, should the seeds be down by then. */
  toStore(addresses = this.#brokers): { found?: FoundBrokers } {
    const brokers = addresses.filter((address) => !this.#seeds.includes(address)).slice(0, STORED_BROKERS);
    return brokers.length > 0 ? { found: { seeds: this.#seedsChecksum, brokers } } : {};
  }

  restore(found: FoundBrokers | undefined): void {
    if (found?.seeds === this.#seedsChecksum) this.#stored = found.brokers;
  }

  /** Tries every broker that it knows of, until one answers. */
  async askAny<T>(ask: (broker: Broker) => Promise<T>): Promise<T> {
    const known = [...new Set([...this.#inTurn(), ...this.#seeds, ...this.#stored])];
    const rank = (address: string) => Number(this.#connections.isSilent(address));
    let failure: unknown;
    for (const address of known.sort((a, b) => rank(a) - rank(b))) {
      try {
        return await this.#connections.use(address, ask);
      } catch (error) {
        if (kafkaFailure('', error).kind !== 'transient') throw error;
        failure ??= error;
      }
    }
    throw failure;
  }

  /** The address of the broker that coordinates a group or a transactional id. */
  async findCoordinator(kind: CoordinatorKind, key: string): Promise<string> {
    const { coordinators } = await this.askAny((broker) =>
      broker.send((connection) =>
        broker.module('findCoordinator').api.async(connection, COORDINATOR_TYPES[kind], [key]),
      ),
    );
    return addressOf(coordinators[0]!);
  }

  /** Topics that do not exist are left out. What is older than `known` is believed only if every broker says so. */
  async describe(wanted: Wanted, known: KafkaCursor): Promise<Map<string, Topic>> {
    this.#turn++;
    const replies = new Map<string, Reply>();
    const ask = async (broker: Broker) => {
      const { api } = broker.module('metadata');
      const names = wanted instanceof RegExp ? null : [...wanted];
      replies.set(broker.address, await broker.sendForEach((connection) => api.async(connection, names, false)));
      this.#brokers = [...new Set([...replies.values()].flatMap(({ brokers }) => brokers.map(addressOf)))].sort();
    };
    const unheard = () => this.#inTurn().filter((address) => !replies.has(address));
    const askToo = async (address: string) => {
      if (!this.#connections.isSilent(address)) await this.#connections.use(address, ask).catch(() => {});
    };
    const merged = () =>
      merge(
        [...replies.values()].map((reply) => this.#viewsIn(reply, wanted)),
        known,
      );

    await this.askAny(ask);
    for (const address of unheard()) {
      if (this.#brokers.length - unheard().length < BROKERS_ASKED) await askToo(address);
    }
    const topics = merged();
    if (!distrustOlder(topics, known)) return topics;
    await Promise.all(unheard().map(askToo));
    const final = merged();
    if (unheard().length > 0) distrustOlder(final, known);
    return final;
  }

  #inTurn(): string[] {
    const first = this.#turn % (this.#brokers.length || 1);
    return [...this.#brokers.slice(first), ...this.#brokers.slice(0, first)];
  }

  #viewsIn({ brokers, topics }: Reply, wanted: Wanted): Map<string, TopicView> {
    const addresses = new Map(brokers.map((broker) => [broker.nodeId, addressOf(broker)]));
    const views = new Map<string, TopicView>();
    for (const { name, topicId, isInternal, errorCode, partitions } of topics) {
      const isWanted =
        typeof name === 'string' && !(wanted instanceof RegExp && (isInternal || name.search(wanted) < 0));
      if (!isWanted || errorCode === UNKNOWN_TOPIC) continue;
      if (errorCode !== 0) throw new this.#kafka.ProtocolError(errorCode);
      const inOrder = partitions.toSorted((a, b) => a.partitionIndex - b.partitionIndex);
      views.set(name, {
        id: topicId ?? NO_TOPIC_ID,
        partitions: inOrder.map(({ leaderId, leaderEpoch }) => ({
          address: addresses.get(leaderId),
          epoch: leaderEpoch,
        })),
      });
    }
    return views;
  }
}

const unavailable = (why: string) => new MillraceError('transient', why);

function merge(replies: Map<string, TopicView>[], known: KafkaCursor): Map<string, Topic> {
  const topics = new Map<string, Topic>();
  for (const name of new Set(replies.flatMap((reply) => [...reply.keys()]))) {
    const views = replies.flatMap((reply) => reply.get(name) ?? []);
    const { id } = views[0]!;
    const isDisputed = views.some((view) => !isSameTopic(view.id, id));
    const length = Math.max(...views.map(({ partitions }) => partitions.length));
    const leaders = Array.from({ length }, (_, i) => {
      if (isDisputed) return unavailable('The brokers disagree on whether the topic was created again.');
      const claims = views.flatMap(({ partitions }) => partitions[i] ?? []);
      const { address, epoch } = claims.sort(
        (a, b) => b.epoch - a.epoch || Number(!a.address) - Number(!b.address),
      )[0]!;
      return address ? { address, epoch: epoch < 0 ? undefined : epoch } : unavailable('It has no leader.');
    });
    topics.set(name, { id: isDisputed ? (known.get(name)?.id ?? id) : id, leaders });
  }
  return topics;
}

/** Takes the leader from each partition whose view is behind `known`, and says whether there was any. */
function distrustOlder(topics: Map<string, Topic>, known: KafkaCursor): boolean {
  const outdated = unavailable('The brokers that answer may be out of date, and the others are out of reach.');
  let isAny = false;
  for (const [name, { id, offsets, epochs = [], missingSince }] of known) {
    const topic = topics.get(name);
    if (missingSince !== undefined) continue;
    if (!topic || !isSameTopic(topic.id, id)) {
      topics.set(name, { id, leaders: Array.from(offsets, () => outdated) });
      isAny = true;
      continue;
    }
    for (const i of offsets.keys()) {
      const leader = topic.leaders[i];
      if (leader instanceof Error || (leader && (leader.epoch ?? Infinity) >= (epochs[i] ?? 0))) continue;
      topic.leaders[i] = outdated;
      isAny = true;
    }
  }
  return isAny;
}
