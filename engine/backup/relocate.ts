/** Fits a commit to the place that it is restored in. Its blobs are there already. */
import { sourceContext } from '../contract/source.ts';
import type { Pipeline } from '../plan/graph.ts';
import type { Contents } from '../scheduler/ledger.ts';
import { StoredMemory } from '../scheduler/source-memory.ts';
import { BlockCache } from '../state/block-cache.ts';
import { DEFAULT_LIMITS } from '../state/limits.ts';
import { BlobWriter } from '../storage/blob-writer.ts';
import type { Ports } from '../storage/ports.ts';
import type { PlannedSplit, SourcePosition } from '../storage/records.ts';
import type { Commit } from './commit.ts';

export async function relocate(pipeline: Pipeline, ports: Ports, commit: Commit): Promise<Contents> {
  const { manifest, plan, storageRoot } = commit;
  const blobs = new BlobWriter(ports, commit.batch);
  const setting = { storage: ports, cache: new BlockCache(DEFAULT_LIMITS.cacheBytes), limits: DEFAULT_LIMITS, blobs };
  const [sources, inputs] = [new Map(manifest.sources), new Map(plan?.inputs)];

  for (const [id, source] of pipeline.sources) {
    // What another source stored under this id is not this one's to read.
    if (!source.restored || manifest.shapes.get(id)?.description !== pipeline.shapes.get(id)!.description) continue;
    const move = async ({ cursor, memory: log, tree, ...rest }: SourcePosition, planned: PlannedSplit[] = []) => {
      const memory = await StoredMemory.open(setting, { memory: log, tree }, commit.time ?? 0);
      const splits = planned.map(({ split }) => split);
      const moved = await source.restored!({ ...sourceContext(id, ports), cursor, memory, splits });
      return {
        ...moved,
        next: { ...rest, cursor: moved.cursor, ...(await memory.save()) },
        splits: moved.splits?.map((split, i) => ({ ...planned[i]!, split })),
      };
    };
    const [position, input] = [sources.get(id), inputs.get(id)];
    const committed = position && (await move(position));
    const open = input && (await move(input.next, input.splits));
    if (committed) sources.set(id, committed.next);
    // Without its share of the open batch, a source goes on from its last commit.
    if (open?.splits) inputs.set(id, { ...input!, next: open.next, splits: open.splits });
    else inputs.delete(id);
    const warning = (open ?? committed)?.warning;
    if (warning) ports.log.warn(warning);
  }
  await blobs.flush();

  const here = (folder: string) =>
    folder.startsWith(storageRoot) ? ports.storageRoot + folder.slice(storageRoot.length) : folder;
  return {
    manifest: { ...manifest, sources },
    plan: plan && { ...plan, inputs },
    unpublished: commit.unpublished?.map((each) => ('folder' in each ? { ...each, folder: here(each.folder) } : each)),
  };
}
