/** Reading the head and what hangs from it. Only scheduler/lease.ts writes it. */
import { MillraceError } from '../errors.ts';
import type { BlobWriter } from './blob-writer.ts';
import { describeBlob, listBlobs, readBlob, type Storage } from './blobs.ts';
import { decodeValue, encodeStringified, encodeValue, FORMAT_VERSION } from './frames.ts';
import { CONTROL_KEY, HEAD_KEY, HISTORY_SPACE } from './names.ts';
import type { Box, Control, Head, Manifest } from './records.ts';
import { stringify } from './values.ts';

/** About 2 KB once compressed. The head is written up to four times a batch, and a blob once. */
const MAX_INLINE_CHARACTERS = 8000;

export interface TaggedHead {
  head: Head;
  /** `undefined` before the first write. */
  tag: string | undefined;
}

export async function readHead({ table }: Storage): Promise<TaggedHead> {
  const item = await table.get(HEAD_KEY);
  if (item) return { head: decodeValue(item.value, "The pipeline's head record") as Head, tag: item.tag };
  const manifest: Manifest = { shapes: new Map(), sources: new Map(), stores: new Map() };
  return { head: { epoch: 0, batch: 0, manifest: { value: manifest }, rates: new Map() }, tag: undefined };
}

export function encodeHead(head: Head): Buffer {
  const bytes = encodeValue(Object.fromEntries(Object.entries(head).filter(([, value]) => value !== undefined)));
  bytes[0] = FORMAT_VERSION;
  return bytes;
}

/** With no head a pipeline starts afresh, and sweeps away all that it finds. So a head that was lost must not pass for none. */
export async function checkNeverRan(storage: Storage): Promise<void> {
  // The history is lost with the table, but the larger blobs outlive it.
  for (const traces of [storage.table.list(HISTORY_SPACE), listBlobs(storage)]) {
    for await (const _ of traces) {
      // Asked last, since the first run may begin at any moment.
      if (await storage.table.get(HEAD_KEY)) return;
      throw new MillraceError(
        'storage',
        "The pipeline's head record is missing, though it has stored data. " +
          'Restore it from a backup, or give the pipeline another name to start afresh.',
      );
    }
  }
}

export async function readControl({ table }: Storage): Promise<Control> {
  const item = await table.get(CONTROL_KEY);
  return item ? (decodeValue(item.value, "The pipeline's control record") as Control) : { paused: false };
}

/** The box may be stored once `blobs` has been flushed. */
export function box<T>(value: T, blobs: BlobWriter): Box<T> {
  const text = stringify(value);
  return text.length <= MAX_INLINE_CHARACTERS ? { value } : { ref: blobs.add(encodeStringified(text)) };
}

export async function unbox<T>(storage: Storage, boxed: Box<T>): Promise<T> {
  if ('value' in boxed) return boxed.value;
  return decodeValue(await readBlob(storage, boxed.ref), describeBlob(boxed.ref.blob)) as T;
}

export function boxBlobs(boxed: Box<unknown> | undefined): string[] {
  return boxed && 'ref' in boxed ? [boxed.ref.blob] : [];
}
