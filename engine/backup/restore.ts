/**
 * Puts a backup in place of a pipeline that has no data. One write to the head stops the pipeline before anything is
 * copied, and one more starts it from the backup, so it never runs on a part.
 */
import { buffer } from 'node:stream/consumers';
import { mapConcurrently } from '../concurrently.ts';
import { MillraceError, usageError } from '../errors.ts';
import { OvertakenError, readCommitted } from '../inspect/committed.ts';
import { tableBlobAt } from '../inspect/shelf.ts';
import { fill } from '../local/durable-files.ts';
import type { Pipeline } from '../plan/graph.ts';
import { LeaseLostError } from '../scheduler/lease.ts';
import { type Contents, Ledger } from '../scheduler/ledger.ts';
import { DEFAULT_TUNING } from '../scheduler/runtime.ts';
import { deleteBlobs, listBlobs } from '../storage/blobs.ts';
import { decodeValue } from '../storage/frames.ts';
import { blobKey, HISTORY_SPACE } from '../storage/names.ts';
import type { ItemKey, Ports } from '../storage/ports.ts';
import { WarmCache } from '../storage/warm-cache.ts';
import { type Archive, type BackupIndex, CONCURRENT_COPIES } from './archive.ts';
import { blobsOf, type Commit, COMMIT_NAME, queueFolders } from './commit.ts';
import { relocate } from './relocate.ts';
import { checkNothingOverwritten } from './overwrite-check.ts';

export interface RestoreOptions {
  /** Discards what the pipeline has made of input that can be read again. */
  replace?: boolean;
  /** How long a scheduler that was just stopped may go on cleaning and writing history. Default 0. */
  settleTime?: number;
}

export async function restore(
  pipeline: Pipeline,
  ports: Ports,
  archive: Archive,
  { replace = false, settleTime = 0 }: RestoreOptions = {},
): Promise<{ index: BackupIndex; contents: Contents }> {
  const index = await indexFor(pipeline, archive);
  await readCommitted(ports, (seen) => checkNothingOverwritten(pipeline, ports, seen, replace));
  const commit = await verify(archive, index);

  const ledger = await stop(pipeline, ports, archive.place, replace);
  try {
    if (settleTime > 0 && ledger.head.epoch > 1) await ports.clock.sleep(settleTime);
    await clear(ports);
    await copyIn(pipeline, ports, archive, index);
    const contents = await relocate(pipeline, ports, commit);
    const present = await blobsIn(ports);
    if (!blobsOf(contents).every((blob) => present.has(blob))) throw new LeaseLostError();
    const { batch, time, inputTime, tick, rates } = commit;
    await ledger.write({ ...contents, batch, time, inputTime, tick, rates }, { release: true });
    return { index, contents };
  } catch (error) {
    if (!(error instanceof LeaseLostError)) throw error;
    throw new MillraceError('transient', 'Another process changed the data during the restore. Run it again.');
  } finally {
    ledger.lease.end();
  }
}

/** Throws what a restore would, if the backup is damaged or another pipeline's. */
export async function checkBackup(pipeline: Pipeline, archive: Archive): Promise<void> {
  await verify(archive, await indexFor(pipeline, archive));
}

async function indexFor(pipeline: Pipeline, archive: Archive): Promise<BackupIndex> {
  const index = await archive.readIndex();
  if (index.pipeline !== pipeline.name) {
    throw usageError(
      `The backup in ${archive.place} is of "${index.pipeline}", not of "${pipeline.name}". Give that pipeline's file.`,
    );
  }
  return index;
}

/** Reads all of it first, so that a damaged backup changes nothing. */
async function verify(archive: Archive, index: BackupIndex): Promise<Commit> {
  await mapConcurrently(index.files, 2 * CONCURRENT_COPIES, async (file) => {
    for await (const _ of archive.read(index, file));
  });
  const file = index.files.find(({ name }) => name === COMMIT_NAME)!;
  return decodeValue(await buffer(archive.read(index, file)), `The backup in ${archive.place}`) as Commit;
}

/** It waits for no lease: the write lands only on the head that was checked, and a batch in hand can then store nothing. */
function stop(pipeline: Pipeline, ports: Ports, place: string, replace: boolean): Promise<Ledger> {
  const manifest = { shapes: new Map(), sources: new Map(), stores: new Map(), restoring: place };
  const contents = { manifest, plan: undefined, unpublished: undefined, pages: new Map() };
  return readCommitted(ports, async (seen) => {
    await checkNothingOverwritten(pipeline, ports, seen, replace);
    const head = { epoch: seen.head.epoch, batch: 0, manifest: { value: manifest }, rates: new Map() };
    const runtime = { ports, cache: new WarmCache(0) };
    return Ledger.take(runtime, { head, tag: seen.tag }, contents, DEFAULT_TUNING.leaseDuration).catch(
      (error: unknown) => Promise.reject(error instanceof LeaseLostError ? new OvertakenError() : error),
    );
  });
}

async function blobsIn(ports: Ports): Promise<Set<string>> {
  const blobs = new Set<string>();
  for await (const blob of listBlobs(ports)) blobs.add(blob);
  return blobs;
}

/** Queues, spooled messages and large blocks are input that is yet to be read, so they stay. */
async function clear(ports: Ports): Promise<void> {
  const history: ItemKey[] = [];
  for await (const { name } of ports.table.list(HISTORY_SPACE)) history.push({ space: HISTORY_SPACE, name });
  await ports.table.delete(history);
  await deleteBlobs(ports, [...(await blobsIn(ports))]);
}

async function copyIn(pipeline: Pipeline, ports: Ports, archive: Archive, index: BackupIndex): Promise<void> {
  const folders = queueFolders(pipeline, ports);
  const files = index.files.filter(({ name }) => name !== COMMIT_NAME);
  await mapConcurrently(files, CONCURRENT_COPIES, async (file) => {
    const [from, to] = folders.find(([inBackup]) => file.name.startsWith(inBackup)) ?? ['', ports.storageRoot];
    const path = to + file.name.slice(from.length);
    const [blob, chunks] = [tableBlobAt(ports, path), archive.read(index, file)];
    if (blob === undefined) await fill(ports.objects.create(path), chunks);
    else await ports.table.put(blobKey(blob), await buffer(chunks));
  });
}
