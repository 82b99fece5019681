/** Sends one leader its partitions' messages, within a transaction. */
import { batchesOf } from '../../../connector.ts';
import type { Broker } from '../broker.ts';
import { errorIdOf } from '../failures.ts';
import { groupBy } from '../group-by.ts';
import type { Outgoing } from './messages.ts';
import type { Compression } from './options.ts';
import type { Producer } from './transaction.ts';

const ALL_REPLICAS = -1;
/** Within the time that a request is waited for. */
const REPLICATION_TIMEOUT_MS = 10_000;
/** Half of what a topic takes by default. */
const BATCH_LIMITS = { count: Infinity, bytes: { max: 512 * 1024, of: ({ bytes }: Outgoing) => bytes } };
/** The broker has appended nothing of the batch, for its size or for some message in it. */
const REFUSED = /^(MESSAGE_TOO_LARGE|RECORD_LIST_TOO_LARGE|INVALID_RECORD|INVALID_TIMESTAMP)$/;

export async function produce(
  broker: Broker,
  producer: Producer & { compression: Compression },
  messages: readonly Outgoing[],
  refuse: (index: number, reason: string) => void,
): Promise<void> {
  const { api } = broker.module('produce');
  const sequences = new broker.kafka.NumericMap();
  const byPartition = groupBy(messages, ({ message }) => message.partition);
  const queues = new Map([...byPartition].map(([partition, own]) => [partition, batchesOf(own, BATCH_LIMITS)]));

  // A request may have only one batch for each partition.
  while (queues.size > 0) {
    const request = [...queues.values()].flatMap(([batch]) => batch!.map(({ message }) => message));
    const { responses } = await broker.sendForEach(async (connection) => {
      const reply = await api.async(connection, ALL_REPLICAS, REPLICATION_TIMEOUT_MS, request, {
        ...producer,
        sequences,
      });
      return reply as Exclude<typeof reply, boolean>;
    });
    for (const { index: partition, errorCode, errorMessage } of responses[0]!.partitionResponses) {
      const queue = queues.get(partition)!;
      const batch = queue.shift()!;
      const error = errorCode === 0 ? undefined : new broker.kafka.ProtocolError(errorCode, errorMessage);
      if (!error) sequences.preIncrement(`${batch[0]!.message.topic}:${partition}`, batch.length, 0);
      else if (!REFUSED.test(errorIdOf(error))) throw error;
      else if (batch.length > 1) queue.unshift(batch.slice(0, batch.length >> 1), batch.slice(batch.length >> 1));
      else refuse(batch[0]!.index, `${errorIdOf(error)}: ${errorMessage ?? error.message}`);
      if (queue.length === 0) queues.delete(partition);
    }
  }
}
