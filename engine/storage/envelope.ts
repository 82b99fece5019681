/** A request or a reply as JSON text. One too large for the invoker goes through the object store. */
import { BlobWriter } from './blob-writer.ts';
import { type BlobRef, deleteBlobs, describeBlob, readBlob } from './blobs.ts';
import { decodeValue, encodeValue } from './frames.ts';
import type { Ports } from './ports.ts';
import { parse, stringify } from './values.ts';

export interface Envelope<T> {
  batch: number;
  /** The limit for this message, and for its reply. */
  maxBytes: number;
  body: T;
}

type Sent<T> = Envelope<T> | { parked: BlobRef };

export interface Sealed {
  text: string;
  /** Blobs to delete once the message can no longer be read. */
  blobs: string[];
}

export async function sealEnvelope<T>(ports: Ports, envelope: Envelope<T>): Promise<Sealed> {
  const text = stringify(envelope);
  if (Buffer.byteLength(text) <= envelope.maxBytes) return { text, blobs: [] };
  const blobs = new BlobWriter(ports, envelope.batch);
  const parked = blobs.add(encodeValue(envelope), { scratch: true });
  await blobs.flush();
  return { text: stringify({ parked }), blobs: blobs.written };
}

/** With `consume`, a parked message is deleted once read. If that fails, a later sweep finds it. */
export async function openEnvelope<T>(
  ports: Ports,
  text: string,
  options?: { consume: boolean },
): Promise<Envelope<T>> {
  const sent = parse(text) as Sent<T>;
  if (!('parked' in sent)) return sent;
  const envelope = decodeValue(await readBlob(ports, sent.parked), describeBlob(sent.parked.blob)) as Envelope<T>;
  if (options?.consume) await deleteBlobs(ports, [sent.parked.blob]).catch(() => {});
  return envelope;
}
