/** Gives committed outputs their final names. Doing it twice, even at once, writes the same bytes twice. */
import { mapConcurrently } from '../concurrently.ts';
import { BlobMissingError, describeBlob, readBlob } from '../storage/blobs.ts';
import { decodeBytes } from '../storage/frames.ts';
import { blobFolder, partName, SUCCESS_NAME } from '../storage/names.ts';
import { ObjectGoneError, type Ports } from '../storage/ports.ts';
import type { Publication, StagedPart } from '../storage/records.ts';

const CONCURRENT_OUTPUTS = 4;
const CONCURRENT_PARTS = 16;

export async function publish(ports: Ports, publications: readonly Publication[]): Promise<void> {
  await mapConcurrently(publications, CONCURRENT_OUTPUTS, async ({ folder, extension, parts }) => {
    await mapConcurrently(parts, CONCURRENT_PARTS, (part, i) =>
      publishPart(ports, part, folder + partName(i, extension)),
    );
    await ports.objects.put(folder + SUCCESS_NAME, new Uint8Array());
  });
}

async function publishPart(ports: Ports, part: StagedPart, path: string): Promise<void> {
  if ('packed' in part) {
    return ports.objects.put(path, decodeBytes(await readBlob(ports, part.packed), describeBlob(part.packed.blob)));
  }
  await ports.objects.copy(blobFolder(ports) + part.whole, path).catch((error: unknown) => {
    throw error instanceof ObjectGoneError ? new BlobMissingError(part.whole, 'is missing') : error;
  });
}
