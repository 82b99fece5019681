/** What the operators on the keyed store share: planning by shards, and opening and saving a partition's keys. */
import type { Job } from '../compute/job.ts';
import { operatorError } from '../compute/record-errors.ts';
import { statefulRoot, type Turn } from '../compute/stateful.ts';
import type { Callback, Chunk, Dataset, Exchange, StatefulWork } from '../plan/dataset.ts';
import { EXPANSION, overlapping, totalLength } from '../plan/task-inputs.ts';
import type { StatefulBatch, StatefulPlan } from '../plan/stream-node.ts';
import { inPartitionOrder } from '../plan/task.ts';
import type { Entry } from '../state/entry.ts';
import { KeyedStore, type StoreKind } from '../state/keyed-store.ts';
import { hashesOf, hasKeys, inherit } from '../state/shards.ts';
import type { Shard, StateStore } from '../storage/records.ts';
import { UnstorableError } from '../storage/values.ts';

export interface StateSettings {
  fn: Callback;
  partitions: number;
  initial: Dataset | undefined;
}

export interface KeyedStage extends Omit<StatefulWork, 'reads'> {
  partitions: number;
  inputs: Exchange[];
  run(turn: Turn): Promise<void>;
}

/** A frame of a shuffle holds up to 256 KiB. */
const MAX_WAITING_FRAMES = 32;
const RECORDS_BETWEEN_PAUSES = 4096;
/** A guess at the share of the keys that fall due in one batch. */
const DUE_SHARE = 1 / 64;

export function planKeyed(
  { id, label, store: given }: StatefulBatch,
  { partitions, inputs, ...work }: KeyedStage,
): StatefulPlan {
  const store = given as StateStore | undefined;
  const reads = (partition: number) => shardsOf(store, partition, partitions);
  const root = statefulRoot({ id, label, partitions, inputs }, { ...work, reads });
  return {
    output: root,
    goal: { dataset: root },
    narrow: (needed) => store && { ...store, shards: store.shards.filter((shard) => needed.has(shard)) },
    storeAfter(results) {
      if (!results) return store;
      const shards = inPartitionOrder(results.shards.filter((each) => each.id === id).map(({ shard }) => shard));
      // Only the sum of the counts is exact. With no key left, all that is stored is dead.
      return { kind: 'state', partitions, shards: shards.reduce((sum, { keys }) => sum + keys, 0) === 0 ? [] : shards };
    },
  };
}

/** The records by key; and with no store yet, the initial state. */
export function stateInputs(
  batch: StatefulBatch,
  { partitions, initial }: StateSettings,
  by: 'group' | 'key',
): Exchange[] {
  const { label, parents, store } = batch;
  const records: Exchange = { by, label, parent: parents[0]!, partitions };
  return !store && initial ? [records, { by: 'key', label, parent: initial, partitions }] : [records];
}

/** About how many bytes it takes to read the logs, which happens in any batch; the trees whole; and what falls due at once. */
export function sizesOf(store: StateStore | undefined): Record<'logs' | 'trees' | 'due', number> {
  const shards = store?.shards ?? [];
  const rows = shards.flatMap(({ tree }) => tree?.rows.flatMap((run) => run.segments) ?? []);
  const trees = rows.reduce((sum, { size }) => sum + size, 0);
  return { logs: totalLength(shards.flatMap(({ segments }) => segments)) * EXPANSION, trees, due: trees * DUE_SHARE };
}

function shardsOf(store: StateStore | undefined, partition: number, count: number): Shard[] {
  return store ? overlapping(store.shards, store.partitions, partition, count) : [];
}

/** Commits the partition's shard as it is, unless `isDue` finds work in it or the partition count has changed. */
export function keepIfIdle(
  { job, root, partition }: Turn,
  store: StateStore | undefined,
  isDue: (shard: Shard) => boolean,
): boolean {
  if (store?.partitions !== root.partitions) return false;
  const [shard] = shardsOf(store, partition, root.partitions);
  if (shard && isDue(shard)) return false;
  if (shard) job.results.shards.push({ id: root.id, shard });
  return true;
}

/** Opens the partition's keys, has `work` change them, and saves them. */
export async function withKeys(
  { job, root, partition }: Turn,
  store: StateStore | undefined,
  options: StoreKind,
  work: (keys: KeyedStore) => Promise<void>,
): Promise<void> {
  const shards = shardsOf(store, partition, root.partitions);
  const from =
    store && store.partitions !== root.partitions
      ? inherit(shards, store.partitions, hashesOf(partition, root.partitions))
      : (shards[0] ?? { segments: [] });
  try {
    const keys = await KeyedStore.open(job.storeSetting, from, options);
    await work(keys);
    const saved = await keys.save();
    if (hasKeys(saved) || saved.keys !== 0) job.results.shards.push({ id: root.id, shard: { partition, ...saved } });
  } catch (error) {
    throw error instanceof UnstorableError ? operatorError(root.label, error) : error;
  }
}

/** Calls `visit` for each pair in order, with its key's entry loaded. Entries are good until `beforeSpill` is called. */
export async function visitByKey(
  job: Job,
  keys: KeyedStore,
  chunks: readonly Chunk[],
  visit: (entry: Entry, key: unknown, value: unknown) => void,
  beforeSpill?: () => void,
): Promise<void> {
  const waiting: unknown[] = [];
  const visitSome = (from: number, to: number) => {
    for (let i = from; i < to; i += 3) visit(waiting[i] as Entry, waiting[i + 1], waiting[i + 2]);
  };
  const catchUp = async () => {
    await keys.load();
    for (let from = 0; from < waiting.length; from += 3 * RECORDS_BETWEEN_PAUSES) {
      visitSome(from, Math.min(waiting.length, from + 3 * RECORDS_BETWEEN_PAUSES));
      await job.pause();
    }
    waiting.length = 0;
    if (!keys.isFull) return;
    beforeSpill?.();
    await keys.spill();
  };
  const lineUp = (pairs: unknown[], from: number) => {
    let i = from;
    for (; i < pairs.length && !keys.isLoadDue; i += 2) waiting.push(keys.entry(pairs[i]), pairs[i], pairs[i + 1]);
    return i;
  };

  let frames = 0;
  for await (const pairs of job.frames(chunks)) {
    for (let i = 0; (i = lineUp(pairs, i)) < pairs.length; frames = 0) await catchUp();
    if (++frames % MAX_WAITING_FRAMES === 0) await catchUp();
  }
  await catchUp();
}

export function setInitialState(job: Job, keys: KeyedStore, chunks: readonly Chunk[]): Promise<void> {
  return visitByKey(job, keys, chunks, (entry, _key, value) => keys.set(entry, value, job.time));
}
