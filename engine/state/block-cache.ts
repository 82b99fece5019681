import type { BlobRef } from '../storage/blobs.ts';
import type { OpenSegment } from './segment.ts';

interface Cached {
  open: OpenSegment;
  /** As last counted. */
  bytes: number;
}

/** Each entry costs about this much besides its bytes. */
const ENTRY_BYTES = 500;

const nameOf = ({ blob, offset }: BlobRef) => `${blob} ${offset}`;

/**
 * What a warm process has read or written of segments, by their immutable names and within a bound in bytes. Lambda's
 * `/tmp` is not used, since a function has more memory than that for nothing.
 */
export class BlockCache {
  readonly capacity: number;
  /** Some store has been too large to keep whole. */
  isOutgrown = false;
  /** Least recently used first. */
  readonly #entries = new Map<string, Cached>();
  #bytes = 0;

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  get(segment: BlobRef): OpenSegment | undefined {
    return this.#entries.get(nameOf(segment))?.open;
  }

  /** As `get`, and it becomes the last to be dropped. */
  use(segment: BlobRef): OpenSegment | undefined {
    const name = nameOf(segment);
    const cached = this.#entries.get(name);
    if (cached && this.#entries.delete(name)) this.#entries.set(name, cached);
    return cached?.open;
  }

  /** Call it whenever the segment has grown. A reader may go on with what has been dropped from here. */
  put(segment: BlobRef, open: OpenSegment): void {
    this.delete(segment);
    const cached = { open, bytes: 0 };
    this.#entries.set(nameOf(segment), cached);
    this.#count(cached);
    // Every look-up needs the filters, and few need any one block, so blocks go first.
    for (const each of this.#entries.values()) {
      if (this.#bytes <= this.capacity) return;
      if (each.open.blockBytes === 0) continue;
      Object.assign(each.open, { blocks: [], blockBytes: 0 });
      this.#count(each);
    }
    for (const [name, each] of this.#entries) {
      if (this.#bytes <= this.capacity) return;
      this.#bytes -= each.bytes;
      this.#entries.delete(name);
    }
  }

  delete(segment: BlobRef): void {
    this.#bytes -= this.#entries.get(nameOf(segment))?.bytes ?? 0;
    this.#entries.delete(nameOf(segment));
  }

  #count(cached: Cached): void {
    const { index, filter, blockBytes } = cached.open;
    const bytes = ENTRY_BYTES + (index?.bytes ?? 0) + (filter?.byteLength ?? 0) + blockBytes;
    this.#bytes += bytes - cached.bytes;
    cached.bytes = bytes;
  }
}
