import { allEnded, mapConcurrently } from '../concurrently.ts';
import { type BlobHome, blobFolder, blobKey, blobName } from './names.ts';
import type { Ports } from './ports.ts';
import type { BlobRef, Storage } from './blobs.ts';

/** DynamoDB bills an item's write and its delete by the KB. Past 4 KB, one S3 PUT costs less. */
const MAX_ITEM_BYTES = 3900;
/** A blob stays while any range of it is in use, so only small pieces share one. */
const MAX_PACKED_BYTES = 256 * 1024;
/** Small state may keep this much of its batch's output alive, once, which saves a request in every batch. */
const MAX_PINNED_BYTES = 32 * 1024;
const CONCURRENT_WRITES = 8;
const EARLY_WRITE_BYTES = 512 * 1024;

/** How long bytes are needed. Those of different lifetimes share no blob. A number is a window's length. */
export type Lifetime = 'batch' | 'until the next change' | 'state' | number;

interface AddOptions {
  /** They need not survive a power cut. */
  scratch?: boolean;
  /** By default, until the batch has been published. */
  lifetime?: Lifetime;
  onStored?(): void;
}

interface Write extends AddOptions {
  bytes: Uint8Array;
  ref: BlobRef;
}

/** Gathers what one attempt writes into as few requests as it can. */
export class BlobWriter {
  /** Every blob begun, so that those which end up unused can be deleted without a listing. */
  readonly written: string[] = [];
  /** How many bytes wait for `flush`. */
  pendingBytes = 0;
  readonly #storage: Storage;
  readonly #batch: number;
  readonly #attempt: string;
  #pending: Write[] = [];
  #early: Promise<unknown> | undefined;

  constructor(ports: Storage & Pick<Ports, 'uniqueId'>, batch: number) {
    this.#storage = ports;
    this.#batch = batch;
    this.#attempt = ports.uniqueId();
  }

  /** The reference is filled in by the next `flush`, which is when the blob's size, and so its home, is known. */
  add(bytes: Uint8Array, options?: AddOptions): BlobRef {
    const ref = { blob: '', offset: 0, length: bytes.length };
    this.#pending.push({ ...options, bytes, ref });
    this.pendingBytes += bytes.length;
    return ref;
  }

  /** As `add`, but it begins to write once enough waits, so that a large cut is never held whole. */
  addSoon(bytes: Uint8Array): BlobRef {
    const ref = this.add(bytes);
    if (this.pendingBytes >= EARLY_WRITE_BYTES) {
      this.#early = allEnded(this.#early, this.#writePending());
      // `flush` reports it.
      this.#early.catch(() => {});
    }
    return ref;
  }

  async flush(): Promise<void> {
    await allEnded(this.#early, this.#writePending());
  }

  async #writePending(): Promise<void> {
    const packs = pack(this.#pending);
    this.#pending = [];
    this.pendingBytes = 0;
    await mapConcurrently(packs, CONCURRENT_WRITES, (writes) => this.#write(writes));
  }

  /** Names a blob in the object store, for the caller to write. */
  reserve(): { blob: string; path: string } {
    const blob = this.#nextName('objects');
    return { blob, path: blobFolder(this.#storage) + blob };
  }

  async #write(writes: Write[]): Promise<void> {
    const { scratch = false } = writes[0]!;
    const bytes = writes.length === 1 ? writes[0]!.bytes : Buffer.concat(writes.map((write) => write.bytes));
    const { maxBlobBytes = MAX_ITEM_BYTES } = this.#storage.table;
    const home = !scratch && bytes.length <= maxBlobBytes ? 'table' : 'objects';
    const blob = this.#nextName(home);
    let offset = 0;
    for (const { ref } of writes) {
      Object.assign(ref, { blob, offset });
      offset += ref.length;
    }
    if (home === 'table') await this.#storage.table.put(blobKey(blob), bytes);
    else await this.#storage.objects.put(blobFolder(this.#storage) + blob, bytes, { scratch, isUnannounced: true });
    for (const write of writes) write.onStored?.();
  }

  #nextName(home: BlobHome): string {
    const name = blobName(home, this.#batch, this.#attempt, this.written.length);
    this.written.push(name);
    return name;
  }
}

function pack(writes: readonly Write[]): Write[][] {
  const packs = new Map<Lifetime | 'scratch' | Write, Write[]>();
  for (const write of writes) {
    const kind = write.scratch
      ? 'scratch'
      : write.bytes.length > MAX_PACKED_BYTES
        ? write
        : (write.lifetime ?? 'batch');
    if (!packs.has(kind)) packs.set(kind, []);
    packs.get(kind)!.push(write);
  }
  const [passing, lasting] = [packs.get('batch'), packs.get('until the next change')];
  if (passing && lasting && passing.reduce((sum, { bytes }) => sum + bytes.length, 0) <= MAX_PINNED_BYTES) {
    packs.set('batch', [...lasting, ...passing]).delete('until the next change');
  }
  return [...packs.values()];
}
