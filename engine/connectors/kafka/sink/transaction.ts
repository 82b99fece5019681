/** The calls of one transaction, apart from the records' own. */
import type { Connection } from '@platformatic/kafka';
import { retry, systemClock } from '../../../connector.ts';
import type { Broker } from '../broker.ts';
import type { Connections } from '../connections.ts';
import { errorIdOf } from '../failures.ts';
import { topicsOfGroup } from '../offsets.ts';
import type { CoordinatorKind, Metadata } from '../metadata.ts';

export interface Producer {
  transactionalId: string;
  producerId: bigint;
  producerEpoch: number;
}

/** Readers of committed records wait this long for a writer that died and is not run again. */
const TIMEOUT_MS = 60_000;
/** The coordinator is still ending the transaction before, or is being set up. */
const NOT_YET = /^(CONCURRENT_TRANSACTIONS|UNSTABLE_OFFSET_COMMIT|(NOT_)?COORDINATOR.*)$/;
const MAX_WAITS = 25;
const LONGEST_WAIT_MS = 500;

/** The transactions of one id. Its group has the same name, and its offset is kept under the topic's partition 0. */
export class Transactions {
  readonly id: string;
  readonly #topic: string;
  readonly #connections: Connections;
  readonly #metadata: Metadata;
  readonly #coordinators = new Map<CoordinatorKind, string>();

  constructor(id: string, topic: string, connections: Connections, metadata: Metadata) {
    this.id = id;
    this.#topic = topic;
    this.#connections = connections;
    this.#metadata = metadata;
  }

  /** Ends whatever an earlier try left open, and makes sure that it can commit nothing more. */
  async fence(): Promise<Producer> {
    const { producerId, producerEpoch } = await this.#ask('transaction', (broker, connection) =>
      broker.module('initProducerId').api.async(connection, this.id, TIMEOUT_MS, -1n, -1),
    );
    return { transactionalId: this.id, producerId, producerEpoch };
  }

  /** What the last transaction committed beside its records. */
  async lastNote(): Promise<string | undefined> {
    const request = [{ groupId: this.id, memberEpoch: -1, topics: [{ name: this.#topic, partitionIndexes: [0] }] }];
    const reply = await this.#ask('group', (broker, connection) =>
      broker.module('offsetFetch').api.async(connection, request, true),
    );
    const partition = topicsOfGroup(reply)[0]?.partitions[0];
    return partition && partition.committedOffset >= 0 ? (partition.metadata ?? '') : undefined;
  }

  async addPartitions(producer: Producer, partitions: number[]): Promise<void> {
    if (partitions.length === 0) return;
    const request = [{ ...producer, verifyOnly: false, topics: [{ name: this.#topic, partitions }] }];
    await this.#ask('transaction', (broker, connection) =>
      broker.module('addPartitionsToTxn').api.async(connection, request),
    );
  }

  async commit(producer: Producer, note: string): Promise<void> {
    const { id } = this;
    const { producerId, producerEpoch } = producer;
    const partitions = [{ partitionIndex: 0, committedOffset: 0n, committedLeaderEpoch: -1, committedMetadata: note }];
    await this.#ask('transaction', (broker, connection) =>
      broker.module('addOffsetsToTxn').api.async(connection, id, producerId, producerEpoch, id),
    );
    await this.#ask('group', (broker, connection) =>
      broker
        .module('txnOffsetCommit')
        .api.async(connection, id, id, producerId, producerEpoch, -1, '', null, [{ name: this.#topic, partitions }]),
    );
    await this.end(producer, true);
  }

  async end({ producerId, producerEpoch }: Producer, commits: boolean): Promise<void> {
    await this.#ask('transaction', (broker, connection) =>
      broker.module('endTxn').api.async(connection, this.id, producerId, producerEpoch, commits),
    );
  }

  #ask<Reply extends { throttleTimeMs: number }>(
    kind: CoordinatorKind,
    call: (broker: Broker, connection: Connection) => Promise<Reply>,
  ): Promise<Reply> {
    const attempt = async () => {
      const address = this.#coordinators.get(kind) ?? (await this.#metadata.findCoordinator(kind, this.id));
      this.#coordinators.delete(kind);
      const reply = await this.#connections.use(address, (broker) =>
        broker.send((connection) => call(broker, connection)),
      );
      this.#coordinators.set(kind, address);
      return reply;
    };
    return retry(attempt, {
      clock: systemClock,
      when: (error) => NOT_YET.test(errorIdOf(error)),
      pause: (failures) => (failures > MAX_WAITS ? undefined : Math.min(2 ** failures, LONGEST_WAIT_MS)),
    });
  }
}
