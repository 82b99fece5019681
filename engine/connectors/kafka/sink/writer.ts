/**
 * Each write is one transaction, which also commits a mark of how far the sink has got. A try first fences all earlier
 * ones and then reads the mark, so of any number of tries, side by side or late, one commits.
 */
import { createHash } from 'node:crypto';
import {
  mapConcurrently,
  messageOf,
  MillraceError,
  retry,
  systemClock,
  usageError,
  type WriteContext,
} from '../../../connector.ts';
import { RETRY_PAUSES_MS } from '../cluster.ts';
import { Connections } from '../connections.ts';
import { kafkaFailure } from '../failures.ts';
import { groupBy } from '../group-by.ts';
import type { Kafka } from '../library.ts';
import { type Leader, Metadata } from '../metadata.ts';
import { decodeMark, encodeMark, type Mark } from './mark.ts';
import { type Outgoing, toOutgoing } from './messages.ts';
import type { SinkSettings } from './options.ts';
import { produce } from './produce.ts';
import { type Producer, Transactions } from './transaction.ts';

/** Messages with no key go to one partition in runs of this many, which makes for full batches. */
const KEYLESS_RUN = 200;
const CONCURRENT_LEADERS = 8;

/** One call of `write`, over all its tries. */
interface Write<T> {
  records: readonly T[];
  context: WriteContext<T>;
  /** By index, why each refused record was left out. */
  refused: Map<number, string>;
  refuse: (index: number, reason: string) => void;
}

export class TopicWriter<T> {
  readonly #kafka: Kafka;
  readonly #settings: SinkSettings<T>;
  readonly #connections: Connections;
  readonly #metadata: Metadata;
  #transactions: Transactions | undefined;

  constructor(kafka: Kafka, settings: SinkSettings<T>) {
    this.#kafka = kafka;
    this.#settings = settings;
    this.#connections = new Connections(kafka, settings);
    this.#metadata = new Metadata(kafka, this.#connections, settings.brokers);
  }

  async write(records: readonly T[], context: WriteContext<T>): Promise<void> {
    const { topic, brokers } = this.#settings;
    const refused = new Map<number, string>();
    const refuse = (index: number, reason: string) => {
      if (refused.has(index)) return;
      refused.set(index, reason);
      context.reject(records[index]!, new Error(reason));
    };
    const attempt = () =>
      this.#attempt({ records, context, refused, refuse }).catch((error: unknown) => {
        throw kafkaFailure(`write to the topic ${topic} at ${brokers.join(', ')}`, error);
      });
    await retry(attempt, { clock: systemClock, pause: (failures) => RETRY_PAUSES_MS[failures - 1] });
  }

  close(): Promise<void> {
    return this.#connections.close();
  }

  async #attempt(write: Write<T>): Promise<void> {
    const { records, context, refused } = write;
    const { topic } = this.#settings;
    const leaders = (await this.#metadata.describe([topic], new Map())).get(topic)?.leaders;
    if (!leaders) throw usageError(`The Kafka topic ${topic} does not exist. Create it, or correct its name.`);

    const transactions = this.#transactionsOf(context);
    const producer = await transactions.fence();
    const note = await transactions.lastNote();
    const done = note === undefined ? 0 : skipWritten(write, decodeMark(note, transactions.id));
    if (done >= records.length) return;

    const messages = this.#messagesOf(write, done, leaders.length);
    try {
      await this.#send(transactions, producer, messages, leaders, write);
      const { time, offset: from } = context;
      const offsets = [...refused.keys()].map((index) => from + index);
      const [reason = ''] = refused.values();
      await transactions.commit(
        producer,
        encodeMark({ time, from, until: from + records.length, refused: offsets, reason }),
      );
    } catch (error) {
      // Otherwise readers would wait for the next try, or for the timeout.
      await transactions.end(producer, false).catch(() => {});
      throw error;
    }
  }

  #transactionsOf({ pipeline, sinkId, incarnation }: WriteContext<T>): Transactions {
    const writer = createHash('sha256').update(JSON.stringify([pipeline, sinkId, incarnation]));
    const id = this.#settings.transactionalIdPrefix + writer.digest('hex').slice(0, 20);
    if (this.#transactions?.id === id) return this.#transactions;
    return (this.#transactions = new Transactions(id, this.#settings.topic, this.#connections, this.#metadata));
  }

  #messagesOf({ records, context, refused, refuse }: Write<T>, done: number, partitions: number): Outgoing[] {
    const { topic, message } = this.#settings;
    const target = { kafka: this.#kafka, topic, partitions };
    return records.flatMap((record, index) => {
      if (index < done || refused.has(index)) return [];
      try {
        return toOutgoing(target, message(record), index, context.batch + Math.floor(index / KEYLESS_RUN));
      } catch (error) {
        refuse(index, messageOf(error));
        return [];
      }
    });
  }

  async #send(
    transactions: Transactions,
    producer: Producer,
    messages: Outgoing[],
    leaders: (Leader | Error)[],
    { refuse }: Write<T>,
  ): Promise<void> {
    const { compression } = this.#settings;
    const byLeader = groupBy(messages, ({ message }) => {
      const leader = leaders[message.partition]!;
      if (leader instanceof Error) throw leaderless(message, leader);
      return leader.address;
    });
    await transactions.addPartitions(producer, [...new Set(messages.map(({ message }) => message.partition))]);
    await mapConcurrently([...byLeader], CONCURRENT_LEADERS, ([address, led]) =>
      this.#connections.use(address, (broker) => produce(broker, { ...producer, compression }, led, refuse)),
    );
  }
}

function leaderless({ topic, partition }: Outgoing['message'], why: Error): MillraceError {
  return new MillraceError('transient', `Cannot write to partition ${partition} of the topic ${topic}. ${why.message}`);
}

/** Gives how many of the records an earlier try has dealt with, and reports again those that it left out. */
function skipWritten<T>({ records, context: { time, offset }, refuse }: Write<T>, mark: Mark): number {
  if (mark.time !== time) return mark.time > time ? records.length : 0;
  for (const index of mark.refused.map((each) => each - offset)) {
    if (index >= 0 && index < records.length)
      refuse(index, `an earlier try left it out. Its first reason was: ${mark.reason}`);
  }
  return mark.until - offset;
}
