import { onDemand, type Sink } from '../../../connector.ts';
import { loadKafka } from '../library.ts';
import { type KafkaSinkOptions, toSinkSettings } from './options.ts';
import { TopicWriter } from './writer.ts';

/** The topic's leaders, the fence, the mark, the partitions, the records, and three calls to commit. */
const ROUND_TRIPS = 8;

/**
 * Writes each record to a topic, in order, and exactly once for a reader of committed records. One task writes a batch.
 * Its progress is an offset of a group, which by default expires after a week.
 */
export function kafkaSink<T>(options: KafkaSinkOptions<T>): Sink<T> {
  const settings = toSinkSettings(options);
  const { topic, mskClusterArn: clusterArn, transactionalIdPrefix, maxRecords } = settings;
  const writer = onDemand(async () => new TopicWriter(await loadKafka(), settings));
  return {
    name: 'kafkaSink',
    identity: topic,
    needs: clusterArn === undefined ? {} : { msk: { clusterArn, topic, transactionalId: `${transactionalIdPrefix}*` } },
    maxRecords,
    ordered: true,
    write: async (records, context) => (await writer.get()).write(records, context),
    estimate: () => ({ roundTrips: ROUND_TRIPS }),
    close: writer.close,
  };
}
