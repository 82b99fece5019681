/** Loading and saving one partition's keyed state. */
import type { Chunk, RootOf } from '../plan/dataset.ts';
import { shardsOf } from '../plan/needs.ts';
import { keyId, partitionOf } from '../storage/keys.ts';
import { StateLog } from '../storage/state-log.ts';
import type { Job } from './job.ts';
import { naming } from './record-errors.ts';

type StateRoot = RootOf<'updateState' | 'mapState'>;

const cacheKey = ({ id, partitions }: StateRoot, partition: number) => `state ${partition}/${partitions} ${id}`;

export async function loadState(
  job: Job,
  root: StateRoot,
  partition: number,
  initial: Chunk[] = [],
): Promise<StateLog> {
  const { ports, cache } = job.host;
  const shards = shardsOf(root.store, partition, root.partitions);
  if (root.store?.partitions === root.partitions) {
    const cached = cache.take(cacheKey(root, partition)) as StateLog | undefined;
    return StateLog.load(ports, shards[0]?.segments ?? [], cached);
  }

  // The state is new, or the partition count has changed: gather this partition's keys into a new base.
  const inherited: { key: unknown; value: unknown; stamp: number }[] = [];
  for (const { segments } of shards) {
    const old = await StateLog.load(ports, segments);
    for (const entry of old.live()) {
      if (partitionOf(keyId(entry.key), root.partitions) !== partition) continue;
      inherited.push({ key: entry.key, value: entry.value, stamp: old.stampOf(entry) });
    }
  }
  const log = new StateLog();
  for (const { key, value, stamp } of inherited.sort((a, b) => a.stamp - b.stamp)) log.set(key, value, stamp);
  for await (const pairs of job.frames(initial)) {
    for (let i = 0; i < pairs.length; i += 2) log.set(pairs[i], pairs[i + 1], job.time);
  }
  return log;
}

export function saveState(job: Job, root: StateRoot, partition: number, log: StateLog): void {
  const segments = naming(root.label, () => log.seal(job.blobs));
  const [idlest] = log.live();
  if (idlest) {
    const shard = { partition, segments, keys: log.size, oldest: log.stampOf(idlest) };
    job.results.shards.push({ id: root.id, shard });
  }
  job.cacheOnSuccess(cacheKey(root, partition), log, log.heapBytes);
}
