/** Copies one commit out of a pipeline that may be running. It writes nothing to the pipeline's own data. */
import { isDeepStrictEqual } from 'node:util';
import { mapConcurrently } from '../concurrently.ts';
import { Location } from '../connectors/files/location.ts';
import { usageError } from '../errors.ts';
import { OvertakenError } from '../inspect/committed.ts';
import { holdCommit } from '../inspect/held-commit.ts';
import { unfinishedRestore } from '../plan/compatibility.ts';
import type { Pipeline } from '../plan/graph.ts';
import { readContents } from '../scheduler/ledger.ts';
import { bestEffort } from '../storage/best-effort.ts';
import { BlockCache } from '../state/block-cache.ts';
import { wholeFrames } from '../state/log.ts';
import { describeBlob, type Storage } from '../storage/blobs.ts';
import { decodeBytes, encodeValue, FORMAT_VERSION } from '../storage/frames.ts';
import { readHead, type TaggedHead } from '../storage/head.ts';
import { refsOf, storeRefs } from '../storage/manifest-blobs.ts';
import { blobFolder } from '../storage/names.ts';
import type { Ports } from '../storage/ports.ts';
import type { Head, Manifest } from '../storage/records.ts';
import { WarmCache } from '../storage/warm-cache.ts';
import { type Archive, BACKUP_FORMAT, type BackupIndex, CONCURRENT_COPIES } from './archive.ts';
import { blobInBackup, blobsOf, type Commit, COMMIT_NAME, queueFolders } from './commit.ts';

export async function backUp(pipeline: Pipeline, ports: Ports, archive: Archive): Promise<BackupIndex> {
  await checkUnread(pipeline, ports, archive);
  const leftovers = await archive.checkEmpty();
  const cache = new WarmCache(0);
  const { commit, paths, shelf } = await holdCommit(ports, async (seen) => {
    const commit = await readCommit(pipeline, { ports, cache }, seen);
    const queued = await listQueueFiles(pipeline, ports, seen.head);
    const blobs = blobsOf(commit);
    const paths = new Map([...blobs.map((blob) => [blobInBackup(blob), blobFolder(ports) + blob] as const), ...queued]);
    return { commit, paths, blobs, files: [...queued.values()] };
  });
  try {
    const takenAt = Math.floor(ports.clock.now());
    await checkFrames(shelf.storage, commit.manifest);
    const folder = `millrace-${ports.uniqueId()}/`;
    const files = [
      await archive.write(folder, COMMIT_NAME, [encodeValue(commit)]),
      ...(await mapConcurrently([...paths], CONCURRENT_COPIES, ([name, path]) =>
        archive.write(folder, name, shelf.read(path)),
      )),
    ];
    const formats = { format: BACKUP_FORMAT, dataFormat: FORMAT_VERSION };
    const index = { ...formats, pipeline: pipeline.name, takenAt, batch: commit.batch, folder, files };
    await archive.seal(index);
    await bestEffort(ports, 'delete an unfinished backup', () => archive.delete(leftovers));
    return index;
  } finally {
    await shelf.close();
  }
}

async function checkUnread({ sources }: Pipeline, { objects }: Ports, archive: Archive): Promise<void> {
  for (const { name, identity, needs } of sources.values()) {
    if (needs?.queue !== 'file-events') continue;
    const location = new Location(identity);
    await location.prepare();
    if (!archive.samplePaths().some((path) => location.includesResolved(path, objects))) continue;
    throw usageError(`${name} would read a backup in ${archive.place} as input. Give a place outside ${identity}.`);
  }
}

async function readCommit(
  { name }: Pipeline,
  from: { ports: Ports; cache: WarmCache },
  { head, tag }: TaggedHead,
): Promise<Commit> {
  if (tag === undefined) {
    throw usageError(`"${name}" has not run here, so there is nothing to back up. Check --data-dir or --stack.`);
  }
  const { manifest, plan, unpublished } = await readContents(from, head);
  if (manifest.restoring !== undefined) throw usageError(unfinishedRestore(manifest.restoring));
  const { batch, time, inputTime, tick, rates } = head;
  // An open batch's work so far is partly scratch, and is done again from the same input.
  const contents = { manifest, plan: plan && { ...plan, progress: undefined }, unpublished };
  return { ...contents, batch, time, inputTime, tick, rates, storageRoot: from.ports.storageRoot };
}

/** By name in the backup. Such a file is deleted only after a cut is stored, so none is missed while the head stays. */
async function listQueueFiles(pipeline: Pipeline, storage: Storage, head: Head): Promise<Map<string, string>> {
  const files = new Map<string, string>();
  const folders = queueFolders(pipeline, storage);
  if (folders.length === 0) return files;
  await mapConcurrently(folders, 16, async ([inBackup, folder]) => {
    for await (const { path } of storage.objects.list(folder)) {
      const name = path.slice(folder.length);
      if (/^[\w=-]+(\.block|\.rejected)$|^\d+-[0-9a-z]+$/.test(name)) files.set(inBackup + name, path);
    }
  });
  const cutOf = ({ batch, manifest, plan }: Head) => [batch, manifest, plan];
  if (!isDeepStrictEqual(cutOf((await readHead(storage)).head), cutOf(head))) throw new OvertakenError();
  return files;
}

/** Damage that was copied would get a checksum of its own, and pass for good until it was needed. */
async function checkFrames(storage: Storage, { stores, sources }: Manifest): Promise<void> {
  const memories = [...sources.values()].flatMap(({ memory, tree }) => refsOf({ segments: memory, tree }));
  const cache = new BlockCache(0);
  for (const ref of [...[...stores.values()].flatMap(storeRefs), ...memories]) {
    for await (const frames of wholeFrames({ storage, cache }, ref)) decodeBytes(frames, describeBlob(ref.blob));
  }
}
