/** Streams through several runs as one, in order, giving only the newest row of each key. */
import type { Position, Run } from '../storage/records.ts';
import { type Block, isBefore, Row } from './rows.ts';
import type { Order } from './segment.ts';
import type { SegmentFiles } from './segment-files.ts';

/** A run that is stored, or the blocks of one that is not yet. */
export type RunSource = Run | Block[];

const MAX_READ_BYTES = 2 * 1024 * 1024;

/** Reads begin at one block and double, since many readers want only the first few rows. */
async function* blocksOf(files: SegmentFiles, { segments, from = [-Infinity, 0] }: Run, order: Order, until: number) {
  let wanted = 1;
  for (const segment of segments) {
    if (isBefore(...segment.last, from)) continue;
    if (order === 'hash' && segment.first[1] >= until) return;
    const open = await files.open(segment);
    const { count } = open.index;
    for (let block = open.index.blockAt(...from); block < count; wanted *= 2) {
      wanted = Math.min(wanted, Math.ceil((MAX_READ_BYTES * count) / segment.size));
      yield* await files.blocks(segment, open, block, (block = Math.min(count, block + wanted)));
    }
  }
}

class Cursor {
  readonly row = new Row();
  /** The row's time if that decides the order, and otherwise 0. */
  time = 0;
  /** Whether `row` is at one that is still to be given. */
  isReady = false;
  readonly #blocks: AsyncIterator<Block> | Iterator<Block>;
  readonly #isByTime: boolean;
  readonly #from: Position;
  readonly #hashes: [number, number];

  constructor(files: SegmentFiles, source: RunSource, order: Order) {
    const run = Array.isArray(source) ? { segments: [] } : source;
    const { from = [-Infinity, 0], hashes = [0, Infinity] } = run as Run;
    this.#isByTime = order === 'time';
    this.#from = this.#isByTime ? from : [0, Math.max(from[1], hashes[0])];
    this.#hashes = hashes;
    this.#blocks = Array.isArray(source)
      ? source.values()
      : blocksOf(files, { ...run, from: this.#from }, order, hashes[1]);
  }

  /** Moves on within its block. */
  step(): boolean {
    const { row } = this;
    while (row.next()) {
      this.time = this.#isByTime ? row.time : 0;
      const { hash } = row;
      if (hash < this.#hashes[0] || hash >= this.#hashes[1] || isBefore(this.time, hash, this.#from)) continue;
      return (this.isReady = true);
    }
    return (this.isReady = false);
  }

  /** Moves on to a later block, if there is a row left. */
  async refill(): Promise<void> {
    while (this.#isByTime || this.row.hash < this.#hashes[1]) {
      const next = await this.#blocks.next();
      if (next.done) break;
      this.row.open(next.value);
      if (this.step()) break;
    }
  }
}

export class Merge {
  /** The size of the rows that have been passed, older ones of the same keys too. */
  bytesRead = 0;
  /** Newest first. */
  #cursors: Cursor[];

  /** The sources are oldest first. */
  constructor(files: SegmentFiles, sources: readonly RunSource[], order: Order) {
    this.#cursors = sources.map((source) => new Cursor(files, source, order)).reverse();
  }

  /**
   * Shows rows to `take` until a block runs out, and says whether to call again. If `take` gives false, the merge stops
   * before that row. A row is valid only during its call.
   */
  async advance(take: (row: Row) => boolean): Promise<boolean> {
    const spent = this.#cursors.filter((cursor) => !cursor.isReady);
    await (spent.length === 1 ? spent[0]!.refill() : Promise.all(spent.map((cursor) => cursor.refill())));
    const cursors = (this.#cursors = this.#cursors.filter((cursor) => cursor.isReady));
    return cursors.length > 0 && this.#takeReady(cursors, take);
  }

  #takeReady(cursors: readonly Cursor[], take: (row: Row) => boolean): boolean {
    for (let isReady = true; isReady;) {
      let least = cursors[0]!;
      let isTied = false;
      for (let i = 1; i < cursors.length; i++) {
        const order = compare(cursors[i]!, least);
        if (order < 0) least = cursors[i]!;
        if (order <= 0) isTied = order === 0;
      }
      if (!take(least.row)) return false;
      for (let i = 0; isTied && i < cursors.length; i++) {
        if (cursors[i] !== least && compare(cursors[i]!, least) === 0 && !this.#pass(cursors[i]!)) isReady = false;
      }
      if (!this.#pass(least)) isReady = false;
    }
    return true;
  }

  #pass(cursor: Cursor): boolean {
    this.bytesRead += cursor.row.end - cursor.row.start;
    return cursor.step();
  }
}

function compare(a: Cursor, b: Cursor): number {
  if (a.time !== b.time) return a.time - b.time;
  return a.row.hash - b.row.hash || a.row.compareKeys(b.row);
}
