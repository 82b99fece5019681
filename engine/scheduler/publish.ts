/** Gives committed outputs their final names. Doing it twice, even at once, writes the same bytes twice. */
import { mapConcurrently } from '../concurrently.ts';
import { isTransient, messageOf } from '../errors.ts';
import { BlobMissingError, describeBlob, readBlob } from '../storage/blobs.ts';
import { decodeBytes } from '../storage/frames.ts';
import {
  blobFolder,
  deadLetterFolder,
  outputFolder,
  partName,
  strandedFolder,
  SUCCESS_NAME,
} from '../storage/names.ts';
import { ObjectGoneError, type Ports } from '../storage/ports.ts';
import type { Publication, StagedPart } from '../storage/records.ts';
import type { Runtime } from './runtime.ts';

const CONCURRENT_OUTPUTS = 4;
const CONCURRENT_PARTS = 16;

export async function publish(runtime: Runtime, time: number, publications: readonly Publication[]): Promise<void> {
  const { ports } = runtime;
  await mapConcurrently(publications, CONCURRENT_OUTPUTS, async (publication, index) => {
    try {
      await publishTo(ports, publication.folder, publication);
    } catch (error) {
      // The path was committed with the batch. If it was a mistake, mending the code must get the pipeline going again.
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
    folder.startsWith(deadLetterFolder(ports)) ||
    pipeline.outputs.some(
      ({ spec }) => spec.kind === 'files' && outputFolder(spec.prefix, time, spec.suffix) === folder,
    )
  );
}

async function publishTo(ports: Ports, folder: string, { extension, parts }: Publication): Promise<void> {
  await mapConcurrently(parts, CONCURRENT_PARTS, (part, i) =>
    publishPart(ports, part, folder + partName(i, extension)),
  );
  await ports.objects.put(folder + SUCCESS_NAME, new Uint8Array());
}

async function publishPart(ports: Ports, part: StagedPart, path: string): Promise<void> {
  if ('packed' in part) {
    return ports.objects.put(path, decodeBytes(await readBlob(ports, part.packed), describeBlob(part.packed.blob)));
  }
  await ports.objects.copy(blobFolder(ports) + part.whole, path).catch((error: unknown) => {
    throw error instanceof ObjectGoneError ? new BlobMissingError(part.whole, 'is missing') : error;
  });
}
