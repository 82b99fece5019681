/** Reads committed keyed state. It needs no code, so it reads ids that the pipeline no longer has. */
import { mapConcurrently } from '../concurrently.ts';
import { usageError } from '../errors.ts';
import { type BlobRef, readBlob, type Storage } from '../storage/blobs.ts';
import { unbox } from '../storage/head.ts';
import { keyId, partitionOf } from '../storage/keys.ts';
import type { Head, Manifest, StateStore } from '../storage/records.ts';
import { StateLog } from '../storage/state-log.ts';
import { listIds, readCommitted, storedIds } from './committed.ts';

export type StateEntry = [key: unknown, value: unknown];

const CONCURRENT_READS = 16;
const STATE_OPERATORS = ['updateStateByKey', 'mapWithState'];

/** An operator that has had no record yet has a shape and no store. */
export function stateIds(manifest: Manifest): string[] {
  const { shapes, stores } = manifest;
  return storedIds(manifest).filter(
    (id) => stores.get(id)?.kind === 'state' || STATE_OPERATORS.includes(shapes.get(id)?.description ?? ''),
  );
}

/**
 * Every key of one commit. All its segments are fetched before the first key is given, since the next commit may
 * delete them. They stay compressed, and are decoded a shard at a time.
 */
export async function* dumpState(storage: Storage, id: string): AsyncGenerator<StateEntry> {
  const fetched = new Map<string, Uint8Array>();
  const nameOf = ({ blob, offset }: BlobRef) => `${blob}@${offset}`;

  const shards = await readCommitted(storage, async ({ head }) => {
    const { shards } = await storeOf(storage, head, id);
    // Small segments are the first to be merged away. Large ones last, so what an earlier try fetched is still good.
    const segments = shards.flatMap((shard) => shard.segments).sort((a, b) => a.length - b.length);
    const wanted = new Set(segments.map(nameOf));
    for (const name of fetched.keys()) if (!wanted.has(name)) fetched.delete(name);
    await mapConcurrently(segments, CONCURRENT_READS, async (segment) => {
      if (!fetched.has(nameOf(segment))) fetched.set(nameOf(segment), await readBlob(storage, segment));
    });
    return shards;
  });

  for (const { segments } of shards) {
    const log = StateLog.of(segments.map((segment) => [segment, fetched.get(nameOf(segment))!]));
    for (const segment of segments) fetched.delete(nameOf(segment));
    for (const { key, value } of log.live()) yield [key, value];
  }
}

/** The first of `keys` that has state. It reads only the shards that could hold them. */
export function getState(storage: Storage, id: string, keys: readonly unknown[]): Promise<StateEntry | undefined> {
  return readCommitted(storage, async ({ head }) => {
    const { shards, partitions } = await storeOf(storage, head, id);
    const logs = new Map<number, StateLog>();
    for (const key of keys.map(keyId)) {
      const partition = partitionOf(key, partitions);
      const segments = shards.find((shard) => shard.partition === partition)?.segments ?? [];
      if (!logs.has(partition)) logs.set(partition, await StateLog.load(storage, segments));
      const entry = logs.get(partition)!.find(key);
      if (entry?.value !== undefined) return [entry.key, entry.value];
    }
    return undefined;
  });
}

async function storeOf(storage: Storage, head: Head, id: string): Promise<StateStore> {
  const manifest = await unbox(storage, head.manifest);
  const ids = stateIds(manifest);
  if (ids.includes(id)) {
    return (manifest.stores.get(id) as StateStore | undefined) ?? { kind: 'state', partitions: 1, shards: [] };
  }
  const shape = manifest.shapes.get(id);
  const cause = shape ? `"${id}" is ${shape.description}, which has no keyed state.` : `No state has the id "${id}".`;
  if (ids.length > 0) throw usageError(`${cause} The ids with state are ${listIds(ids)}.`);
  throw usageError(
    head.epoch === 0
      ? `${cause} The pipeline has not run here yet: check --data-dir or --stack.`
      : `${cause} Only ${STATE_OPERATORS.join(' and ')} keep any, and the pipeline has run neither.`,
  );
}
