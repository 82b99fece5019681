/** Reads committed keyed state. It needs no code, so it reads ids that the pipeline no longer has. */
import { usageError } from '../errors.ts';
import { unfinishedRestore } from '../plan/compatibility.ts';
import { BlockCache } from '../state/block-cache.ts';
import { DEFAULT_LIMITS } from '../state/limits.ts';
import { readKeys, readShard, type StateEntry } from '../state/reader.ts';
import type { Storage } from '../storage/blobs.ts';
import { withClasses } from '../storage/classes.ts';
import { boxBlobs, unbox } from '../storage/head.ts';
import { storeRefs } from '../storage/manifest-blobs.ts';
import type { Head, Manifest, StateStore } from '../storage/records.ts';
import { listIds, readCommitted, storedIds } from './committed.ts';
import { holdCommit } from './held-commit.ts';

export type { StateEntry };

const STATE_OPERATORS = ['updateStateByKey', 'mapWithState'];
const CACHE_BYTES = 32 * 1024 * 1024;

/** Other operators have keyed stores too, but what those hold is their own affair. */
export function stateIds(manifest: Manifest): string[] {
  const operatorOf = (id: string) => manifest.shapes.get(id)?.description.split(' ')[0] ?? '';
  return storedIds(manifest).filter((id) => STATE_OPERATORS.includes(operatorOf(id)));
}

/** Finds keys in the latest commit. What it caches is immutable, so only the head is read every time. */
export class StateLookup {
  readonly #storage: Storage;
  readonly #cache = new BlockCache(CACHE_BYTES);
  #last: { blob: string | undefined; manifest: Manifest } | undefined;

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  /** Each key as it is stored, with its value, and all of one commit. */
  find(id: string, keys: readonly unknown[]): Promise<(StateEntry | undefined)[]> {
    const setting = { storage: this.#storage, cache: this.#cache, limits: DEFAULT_LIMITS };
    return readCommitted(this.#storage, async ({ head }) =>
      readKeys(setting, storeOf(head, await this.#manifestOf(head), id), keys),
    );
  }

  async #manifestOf(head: Head): Promise<Manifest> {
    const [blob] = boxBlobs(head.manifest);
    if (blob !== undefined && blob === this.#last?.blob) return this.#last.manifest;
    const manifest = await unbox(this.#storage, head.manifest);
    this.#last = { blob, manifest };
    return manifest;
  }
}

/** The first of `keys` that has state, to be shown. */
export async function getState(storage: Storage, id: string, keys: readonly unknown[]) {
  return (await withClasses('stand-ins', () => new StateLookup(storage).find(id, keys))).find(Boolean);
}

/** Every key of one commit, however slowly they are taken. */
export async function* dumpState(storage: Storage, id: string): AsyncGenerator<StateEntry> {
  const { shards, shelf } = await holdCommit(storage, async ({ head }) => {
    const store = storeOf(head, await unbox(storage, head.manifest), id);
    const unindexed = store.shards.map((shard) => ({ ...shard, tree: shard.tree && { ...shard.tree, byTime: [] } }));
    return { shards: unindexed, blobs: storeRefs({ ...store, shards: unindexed }).map(({ blob }) => blob) };
  });
  try {
    const setting = { storage: shelf.storage, cache: new BlockCache(0), limits: DEFAULT_LIMITS };
    for (const shard of shards) for await (const page of readShard(setting, shard)) yield* page;
  } finally {
    await shelf.close();
  }
}

/** An operator that has had no record yet has a shape and no store. */
function storeOf(head: Head, manifest: Manifest, id: string): StateStore {
  const ids = stateIds(manifest);
  if (ids.includes(id)) {
    return (manifest.stores.get(id) as StateStore | undefined) ?? { kind: 'state', partitions: 1, shards: [] };
  }
  if (manifest.restoring !== undefined) throw usageError(unfinishedRestore(manifest.restoring));
  const shape = manifest.shapes.get(id);
  const cause = shape ? `"${id}" is ${shape.description}, which has no keyed state.` : `No state has the id "${id}".`;
  if (ids.length > 0) throw usageError(`${cause} The ids with state are ${listIds(ids)}.`);
  throw usageError(
    head.epoch === 0
      ? `${cause} The pipeline has not run here yet: check its name, and the data directory or stack.`
      : `${cause} Only ${STATE_OPERATORS.join(' and ')} keep any, and the pipeline has run neither.`,
  );
}
