/**
 * A sorted segment is raw frames: one for each block, then its index, then its filter. The index has three floats for
 * each block: the time and hash that it starts at, and where it ends.
 */
import { encodeBytes, FRAME_HEADER_BYTES } from '../storage/frames.ts';
import type { Position, SortedSegment } from '../storage/records.ts';
import { buildFilter, filterBytes } from './filter.ts';
import { type Block, Row } from './rows.ts';

/** Rows are in order of hash, or of time and then hash. Only the first kind is looked up, and has a filter. */
export type Order = 'hash' | 'time';

/** As much of a segment as has been read. */
export interface OpenSegment {
  index?: SegmentIndex;
  filter?: DataView;
  blocks: (Block | undefined)[];
  blockBytes: number;
}

export type IndexedSegment = OpenSegment & { index: SegmentIndex };

const INDEX_ENTRY_BYTES = 24;
const LEAST_ROW_BYTES = 14;
/** Compression takes several times as long as all else that a compaction does, so it must save more than this. */
const WORTH_COMPRESSING = 1 / 3;
const BLOCKS_BETWEEN_TRIALS = 64;

export const viewOf = (bytes: Uint8Array): DataView => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);

export class SegmentIndex {
  readonly count: number;
  readonly #view: DataView;

  constructor(bytes: Uint8Array) {
    this.#view = viewOf(bytes);
    this.count = bytes.length / INDEX_ENTRY_BYTES;
  }

  get bytes(): number {
    return this.#view.byteLength;
  }

  /** Where a block begins. For `count`, where the last ends. */
  offsetOf(block: number): number {
    return block === 0 ? 0 : this.#view.getFloat64(block * INDEX_ENTRY_BYTES - 8, true);
  }

  firstHashOf(block: number): number {
    return block < this.count ? this.#view.getFloat64(block * INDEX_ENTRY_BYTES + 8, true) : Infinity;
  }

  /** The last block that starts at or before the position, or else the first. */
  blockAt(time: number, hash: number): number {
    let [low, high] = [0, this.count - 1];
    while (low < high) {
      const middle = (low + high + 1) >>> 1;
      const start = this.#view.getFloat64(middle * INDEX_ENTRY_BYTES, true);
      const isLater =
        start > time || (start === time && this.#view.getFloat64(middle * INDEX_ENTRY_BYTES + 8, true) > hash);
      if (isLater) high = middle - 1;
      else low = middle;
    }
    return low;
  }
}

export function positionOf(row: Row, order: Order): Position {
  return [order === 'time' ? row.time : 0, row.hash];
}

export const sizeOf = (blocks: readonly Block[]) => blocks.reduce((sum, { bytes }) => sum + bytes.length, 0);

/** @internal The bytes to store, what the manifest says of them, and what reading them all back would give. */
export function encodeSegment(blocks: Block[], order: Order) {
  const index = Buffer.alloc(blocks.length * INDEX_ENTRY_BYTES);
  const size = sizeOf(blocks);
  const hashes = new Uint32Array(order === 'hash' ? Math.ceil(size / LEAST_ROW_BYTES) : 0);
  // The frames go straight into one buffer, since a compaction's garbage is most of its memory.
  const bytes = Buffer.allocUnsafe(
    size + index.length + filterBytes(hashes.length) + (blocks.length + 2) * FRAME_HEADER_BYTES,
  );
  const append = (payload: Uint8Array, compress = false) => {
    const { length } = encodeBytes(payload, { compress, into: bytes.subarray(end) });
    end += length;
    return length;
  };
  const row = new Row();
  let [entries, newest, end, compress] = [0, -Infinity, 0, true];
  let first: Position | undefined;
  for (const [i, block] of blocks.entries()) {
    row.open(block).next();
    const [time, hash] = positionOf(row, order);
    first ??= [time, hash];
    do {
      if (order === 'hash') hashes[entries] = row.hash;
      entries++;
      newest = Math.max(newest, row.time);
    } while (row.next());

    compress =
      append(block.bytes, compress || i % BLOCKS_BETWEEN_TRIALS === 0) < block.bytes.length * WORTH_COMPRESSING;
    for (const [field, value] of [time, hash, end].entries())
      index.writeDoubleLE(value, i * INDEX_ENTRY_BYTES + 8 * field);
  }
  const filter = order === 'hash' ? buildFilter(hashes.subarray(0, entries)) : undefined;

  const facts = {
    entries,
    size,
    newest,
    first: first!,
    last: positionOf(row, order),
    index: end,
    filter: end + append(index),
  };
  if (filter) append(filter);
  const open: OpenSegment = {
    index: new SegmentIndex(index),
    filter: filter && viewOf(filter),
    blocks,
    blockBytes: size,
  };
  return { bytes: bytes.subarray(0, end), facts: facts satisfies Partial<SortedSegment>, open };
}
