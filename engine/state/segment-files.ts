/** Reads and writes sorted segments, through the cache. Whatever is read is checked, so damage is never an absent key. */
import type { BlobWriter } from '../storage/blob-writer.ts';
import { describeBlob, readBlob, type Storage } from '../storage/blobs.ts';
import { decodeBytes, FRAME_HEADER_BYTES } from '../storage/frames.ts';
import type { SortedSegment } from '../storage/records.ts';
import type { BlockCache } from './block-cache.ts';
import type { StoreLimits } from './limits.ts';
import { Block } from './rows.ts';
import { encodeSegment, type IndexedSegment, type OpenSegment, type Order, SegmentIndex, viewOf } from './segment.ts';

/** What a store works with. Without `blobs`, it can only be read. */
export interface StoreSetting {
  storage: Storage;
  cache: BlockCache;
  limits: StoreLimits;
  blobs?: BlobWriter;
}

/** A segment up to this many blocks long is fetched whole, in one request. */
const BLOCKS_READ_WHOLE = 8;
const NEW_KEYS_SHARE = 1 / 4;
const MAX_PENDING_BYTES = 16 * 1024 * 1024;

export class SegmentFiles {
  readonly limits: StoreLimits;
  /** Whether blocks that are written or streamed through are cached. They are if the whole store fits. */
  #keepsAll = true;
  readonly #setting: StoreSetting;
  /** Those that have no name yet. */
  readonly #unstored = new Map<SortedSegment, OpenSegment>();

  constructor(setting: StoreSetting) {
    this.#setting = setting;
    this.limits = setting.limits;
  }

  /** Tells it the store's size. One whose keys are mostly new, as when duplicates are dropped, gains little from blocks. */
  weigh(storeBytes: number, { areKeysNew }: { areKeysNew: boolean }): void {
    this.#keepsAll = storeBytes <= this.limits.cacheBytes * (areKeysNew ? NEW_KEYS_SHARE : 1);
    if (!this.#keepsAll) this.#setting.cache.isOutgrown = true;
  }

  /** What `open` would give, if that needs no request. */
  atHand(segment: SortedSegment, { filter = false } = {}): IndexedSegment | undefined {
    const open = this.#unstored.get(segment) ?? this.#setting.cache.use(segment);
    return open?.index && (open.filter || !filter) ? (open as IndexedSegment) : undefined;
  }

  /** Has the index, and the filter if that is asked for. */
  async open(segment: SortedSegment, { filter = false } = {}): Promise<IndexedSegment> {
    const open = this.#unstored.get(segment) ?? this.#setting.cache.get(segment) ?? { blocks: [], blockBytes: 0 };
    if (!open.index || (filter && !open.filter)) {
      const isWhole = segment.size <= BLOCKS_READ_WHOLE * this.limits.blockBytes;
      const [start, end] = [isWhole ? 0 : segment.index, isWhole || filter ? segment.length : segment.filter];
      const bytes = await this.#read(segment, start, end);
      const part = (from: number, to: number) => this.#decode(segment, bytes.subarray(from - start, to - start));
      const index = (open.index = new SegmentIndex(part(segment.index, segment.filter)));
      if (end > segment.filter) open.filter = viewOf(part(segment.filter, end));
      if (isWhole) this.keep(segment, open, 0, this.#split(segment, index, 0, index.count, bytes));
    }
    this.#touch(segment, open);
    return open as IndexedSegment;
  }

  /** Blocks `from` up to `to`, in one request if any is not at hand. */
  async blocks(segment: SortedSegment, open: OpenSegment, from: number, to: number): Promise<Block[]> {
    const cached = Array.from({ length: to - from }, (_, i) => open.blocks[from + i]);
    if (cached.every((block) => block !== undefined)) return cached;
    const index = open.index!;
    const blocks = this.#split(
      segment,
      index,
      from,
      to,
      await this.#read(segment, index.offsetOf(from), index.offsetOf(to)),
    );
    if (this.#keepsAll) this.keep(segment, open, from, blocks);
    return blocks;
  }

  /** Caches blocks, the first of which is number `from`. */
  keep(segment: SortedSegment, open: OpenSegment, from: number, blocks: Block[]): void {
    for (const [i, block] of blocks.entries()) {
      if (!open.blocks[from + i]) open.blockBytes += block.bytes.length + FRAME_HEADER_BYTES;
      open.blocks[from + i] = block;
    }
    this.#touch(segment, open);
  }

  async write(blocks: Block[], order: Order): Promise<SortedSegment> {
    const { blobs, cache } = this.#setting;
    const { bytes, facts, open } = encodeSegment(blocks, order);
    const onStored = () => {
      if (!this.#unstored.delete(segment)) return;
      cache.put(segment, this.#keepsAll ? open : { ...open, blocks: [], blockBytes: 0 });
    };
    const segment: SortedSegment = Object.assign(blobs!.add(bytes, { lifetime: 'state', onStored }), facts);
    this.#unstored.set(segment, open);
    if (blobs!.pendingBytes >= MAX_PENDING_BYTES) await blobs!.flush();
    return segment;
  }

  /** The segment has been replaced. A retry of the batch may still read it, from storage. */
  forget(segment: SortedSegment): void {
    this.#setting.cache.delete(segment);
  }

  #touch(segment: SortedSegment, open: OpenSegment): void {
    if (!this.#unstored.has(segment)) this.#setting.cache.put(segment, open);
  }

  /** `bytes` begin with block `from`. */
  #split(segment: SortedSegment, index: SegmentIndex, from: number, to: number, bytes: Uint8Array): Block[] {
    const at = (block: number) => index.offsetOf(block) - index.offsetOf(from);
    return Array.from(
      { length: to - from },
      (_, i) => new Block(this.#decode(segment, bytes.subarray(at(from + i), at(from + i + 1)))),
    );
  }

  #decode({ blob }: SortedSegment, frame: Uint8Array): Buffer {
    return decodeBytes(frame, describeBlob(blob));
  }

  #read({ blob, offset }: SortedSegment, start: number, end: number): Promise<Uint8Array> {
    return readBlob(this.#setting.storage, { blob, offset: offset + start, length: end - start });
  }
}
