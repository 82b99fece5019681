/** Blobs hold all that a batch writes. Each is immutable, and has a name that no other attempt uses. */
import { MillraceError } from '../errors.ts';
import { BLOB_SPACE, blobFolder, blobHome, blobKey } from './names.ts';
import { ObjectGoneError, type ObjectStore, type Ports, type ReadRange } from './ports.ts';

/** A range of a blob. */
export interface BlobRef {
  blob: string;
  offset: number;
  length: number;
}

export type Storage = Pick<Ports, 'table' | 'objects' | 'storageRoot'>;

export class BlobMissingError extends MillraceError {
  constructor(blob: string, fault: string) {
    super('storage', `${describeBlob(blob)} ${fault}. Restore it from a backup.`);
  }
}

export function describeBlob(blob: string): string {
  return `Stored segment ${blob} (in ${blobHome(blob) === 'table' ? 'the table' : 'the object store'})`;
}

export async function readObject(objects: ObjectStore, path: string, range?: ReadRange): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  for await (const chunk of objects.read(path, range)) chunks.push(chunk);
  const [only] = chunks;
  return chunks.length === 1 ? Buffer.from(only!.buffer, only!.byteOffset, only!.length) : Buffer.concat(chunks);
}

export async function readBlob(storage: Storage, { blob, offset, length }: BlobRef): Promise<Uint8Array> {
  if (length === 0) return new Uint8Array();
  let bytes: Uint8Array | undefined;
  if (blobHome(blob) === 'table') {
    bytes = (await storage.table.get(blobKey(blob)))?.value.subarray(offset, offset + length);
  } else {
    const range = { start: offset, end: offset + length };
    bytes = await readObject(storage.objects, blobFolder(storage) + blob, range).catch((error: unknown) => {
      if (error instanceof ObjectGoneError) return undefined;
      throw error;
    });
  }
  if (bytes?.length !== length) throw new BlobMissingError(blob, bytes ? 'is damaged: it is cut short' : 'is missing');
  return bytes;
}

export async function deleteBlobs(storage: Storage, blobs: readonly string[]): Promise<void> {
  const keys = blobs.filter((blob) => blobHome(blob) === 'table').map(blobKey);
  const paths = blobs.filter((blob) => blobHome(blob) === 'objects').map((blob) => blobFolder(storage) + blob);
  if (keys.length > 0) await storage.table.delete(keys);
  if (paths.length > 0) await storage.objects.delete(paths);
}

export async function* listBlobs(storage: Storage): AsyncGenerator<string> {
  for await (const { name } of storage.table.list(BLOB_SPACE)) yield name;
  const folder = blobFolder(storage);
  for await (const { path } of storage.objects.list(folder)) yield path.slice(folder.length);
}
