/**
 * Gives committed outputs their final names. It replaces nothing, and doing it twice, even at once, does no harm. A
 * folder that has been begun is finished only if every part in it is this batch's, byte for byte, so two writers of the
 * very same bytes pass for a retry.
 */
import { createHash } from 'node:crypto';
import { allEnded, mapConcurrently } from '../concurrently.ts';
import { isTransient, messageOf, MillraceError } from '../errors.ts';
import { folderOf } from '../plan/graph.ts';
import { BlobMissingError, type BlobRef, describeBlob, readBlob } from '../storage/blobs.ts';
import { decodeBytes } from '../storage/frames.ts';
import { blobFolder, deadLetterFolder, partName, strandedFolder, SUCCESS_NAME } from '../storage/names.ts';
import { ObjectExistsError, ObjectGoneError, type Ports } from '../storage/ports.ts';
import type { Publication, StagedPart } from '../storage/records.ts';
import type { Runtime } from './runtime.ts';

const CONCURRENT_OUTPUTS = 4;
const CONCURRENT_PARTS = 16;
const READ_AHEAD_BYTES = 1024 * 1024;
const IF_ABSENT = { ifAbsent: true };

export async function publish(runtime: Runtime, time: number, publications: readonly Publication[]): Promise<void> {
  const { ports } = runtime;
  await mapConcurrently(publications, CONCURRENT_OUTPUTS, async (publication, index) => {
    try {
      await publishTo(ports, publication.folder, publication);
    } catch (error) {
      // The path was committed with the batch. If it was a mistake, fixing the code must get the pipeline going again.
      if (isTransient(error) || isStillWritten(runtime, time, publication.folder)) throw error;
      const refuge = `${strandedFolder(ports)}${time}-${index}/`;
      await publishTo(ports, refuge, publication);
      ports.log.warn(
        `Batch ${time} committed files for ${publication.folder}, which the pipeline no longer names and which ` +
          `cannot be written. They are in ${refuge} instead; move them to where they belong. (${messageOf(error)})`,
      );
    }
  });
}

function isStillWritten({ pipeline, ports }: Runtime, time: number, folder: string): boolean {
  return (
    folder.startsWith(deadLetterFolder(ports)) || pipeline.outputs.some((output) => folderOf(output, time) === folder)
  );
}

/** A packed part has its `frames` if they were read ahead. */
type Part = StagedPart & { frames?: Uint8Array };
/** By the paths that they are to have. */
type Parts = Map<string, Part>;

function publishTo(ports: Ports, folder: string, publication: Publication): Promise<void> {
  const { names, parts } = publication;
  return names ? addToTable(ports, folder, names, parts) : fillFolder(ports, folder, publication);
}

/** The names are unique, so a file that is there already is an earlier try's. */
async function addToTable(ports: Ports, folder: string, names: string[], staged: StagedPart[]): Promise<void> {
  const starts = [...staged.keys()].filter((i) => i % CONCURRENT_PARTS === 0);
  await mapConcurrently(starts, CONCURRENT_OUTPUTS, async (start) => {
    const parts = await readAhead(ports, staged.slice(start, start + CONCURRENT_PARTS));
    await mapConcurrently(parts, CONCURRENT_PARTS, (part, i) =>
      wasAbsent(writePart(ports, folder + names[start + i], part)),
    );
  });
}

async function fillFolder(ports: Ports, folder: string, { extension, parts: staged }: Publication): Promise<void> {
  const [success, fetched] = await allEnded(
    // No write would meet another's parts of another extension. A writer that may not read learns of all other conflicts.
    ports.objects.stat(folder + SUCCESS_NAME).catch((error: unknown) => {
      if (isTransient(error)) throw error;
    }),
    readAhead(ports, staged),
  );
  const parts: Parts = new Map(fetched.map((part, i) => [folder + partName(i, extension), part]));
  // The first part goes alone, so that of two writers the second adds nothing to the folder.
  const [first, ...rest] = parts;
  const isClaimed = !success && (await wasAbsent(writePart(ports, ...first!)));
  const missing = isClaimed ? rest : await partsMissingFrom(ports, folder, parts);
  await mapConcurrently(missing, CONCURRENT_PARTS, async ([path, part]) => {
    if (!(await wasAbsent(writePart(ports, path, part)))) await checkSame(ports, folder, path, part);
  });
  if (!success) await wasAbsent(ports.objects.put(folder + SUCCESS_NAME, new Uint8Array(), IF_ABSENT));
}

/** One task's small parts lie side by side in a blob, so one request fetches the first and those that follow it. */
async function readAhead(ports: Ports, staged: readonly StagedPart[]): Promise<readonly Part[]> {
  const refs = staged.flatMap((part) => ('packed' in part ? part.packed : []));
  if (!refs[0]) return staged;
  const { blob, offset } = refs[0];
  const endOf = (ref: BlobRef) => ref.offset + ref.length - offset;
  const near = new Set(
    refs.filter((ref) => ref.blob === blob && ref.offset >= offset && endOf(ref) <= READ_AHEAD_BYTES),
  );
  const bytes = await readBlob(ports, { blob, offset, length: Math.max(0, ...[...near].map(endOf)) });
  return staged.map((part) =>
    'packed' in part && near.has(part.packed)
      ? { ...part, frames: bytes.subarray(part.packed.offset - offset, endOf(part.packed)) }
      : part,
  );
}

/** Of a folder that an earlier try has begun. Throws if it was another writer. */
async function partsMissingFrom(ports: Ports, folder: string, parts: Parts): Promise<[string, Part][]> {
  // This is asked first, since a try that runs beside this one may finish during the listing.
  const isFinished = (await ports.objects.stat(folder + SUCCESS_NAME)) !== undefined;
  const present = new Set<string>();
  for await (const { path } of ports.objects.list(folder)) {
    if (parts.has(path)) present.add(path);
    else if (path.startsWith(`${folder}part-`))
      throw conflict(ports, folder, `${path} is not one of this batch's parts`);
  }
  await mapConcurrently([...present], CONCURRENT_PARTS, (path) => checkSame(ports, folder, path, parts.get(path)!));
  const missing = [...parts].filter(([path]) => !present.has(path));
  if (isFinished && missing[0]) throw conflict(ports, folder, `it was finished without ${missing[0][0]}`);
  return missing;
}

async function checkSame(ports: Ports, folder: string, path: string, part: Part): Promise<void> {
  const staged = 'packed' in part ? [await unpack(ports, part)] : ports.objects.read(blobFolder(ports) + part.whole);
  const ours = await digestOf(staged).catch((error: unknown) => Promise.reject(asMissingBlob(part, error)));
  if (ours !== (await digestOf(ports.objects.read(path)))) throw conflict(ports, folder, `${path} has other contents`);
}

function conflict(ports: Ports, folder: string, finding: string): MillraceError {
  const orRename = folder.startsWith(ports.storageRoot) ? '' : ', or give the output another prefix';
  return new MillraceError(
    'storage',
    `Cannot publish ${folder}: ${finding}. Another output or pipeline has written there, or an earlier run with other ` +
      `stored data. Its files are left as they are, and this batch's are kept. Move that folder away${orRename}.`,
  );
}

async function writePart(ports: Ports, path: string, part: Part): Promise<void> {
  if ('packed' in part) return ports.objects.put(path, await unpack(ports, part), IF_ABSENT);
  await ports.objects
    .copy(blobFolder(ports) + part.whole, path, IF_ABSENT)
    .catch((error: unknown) => Promise.reject(asMissingBlob(part, error)));
}

async function unpack(ports: Ports, { packed, frames }: Extract<Part, { packed: unknown }>): Promise<Uint8Array> {
  return decodeBytes(frames ?? (await readBlob(ports, packed)), describeBlob(packed.blob));
}

function asMissingBlob(part: StagedPart, error: unknown): unknown {
  return error instanceof ObjectGoneError && 'whole' in part ? new BlobMissingError(part.whole, 'is missing') : error;
}

function wasAbsent(write: Promise<void>): Promise<boolean> {
  return write.then(
    () => true,
    (error: unknown) => (error instanceof ObjectExistsError ? false : Promise.reject(error)),
  );
}

async function digestOf(chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}
