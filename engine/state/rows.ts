/**
 * A block is rows end to end, each of which can be compared and copied without being decoded:
 *
 *     hash (4 bytes) · time (8, a float) · key · value
 *
 * A key or a value is a LEB128 of `length × 8 + tag`, then that many bytes. Numbers are little-endian.
 */
import { ascii, copyIfAscii, writeIfAscii } from '../storage/ascii.ts';
import { type KeyId, keyId } from '../storage/keys.ts';
import type { Position } from '../storage/records.ts';
import { fromJsonForm, toJsonForm } from '../storage/values.ts';

const [REMOVED, TEXT, INTEGER, FLOAT, JSON_TEXT, TAGGED_JSON] = [0, 1, 2, 3, 4, 5];
/** In the index by time, for a value too large to be worth a second copy. */
const ELSEWHERE = 6;
const KEY_AT = 12;
const FIRST_DRAFT_BYTES = 1024;
const MAX_HEAD_BYTES = 5;
/** Up to here a loop is quicker than a call into Node. */
const SHORT_BYTES = 96;
const ROWS_BETWEEN_MARKS = 12;

export class Block {
  readonly bytes: Buffer;
  readonly view: DataView;
  /** The hash and the start of every few rows, once it has been searched. */
  #marks: number[] | undefined;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** Of a block in order of hash: the start of a row shortly before any that has this hash. */
  startNear(hash: number): number {
    const marks = (this.#marks ??= marksOf(this));
    let at = 0;
    while (at + 2 < marks.length && marks[at + 2]! < hash) at += 2;
    return marks[at + 1]!;
  }
}

function marksOf({ bytes, view }: Block): number[] {
  const marks = [];
  for (let at = 0, row = 0; at < bytes.length; at = endOfRow(bytes, at), row++) {
    if (row % ROWS_BETWEEN_MARKS === 0) marks.push(view.getUint32(at, true), at);
  }
  return marks.slice();
}

const NO_BLOCK = new Block(Buffer.alloc(0));

/** Moves through a block. Its fields describe the row that it is at. */
export class Row {
  block = NO_BLOCK;
  start = 0;
  end = 0;
  hash = 0;
  /** Where the value's head begins. */
  keyEnd = 0;
  #keyAt = 0;
  #keyTag = 0;
  #valueAt = 0;
  #valueTag = 0;

  /** The next row is the one at `offset`. */
  open(block: Block, offset = 0): this {
    this.block = block;
    this.end = offset;
    return this;
  }

  next(): boolean {
    const { bytes, view } = this.block;
    let at = this.end;
    if (at >= bytes.length) return false;
    this.start = at;
    this.hash = view.getUint32(at, true);
    at += KEY_AT;
    let head = 0;
    for (let shift = 0, byte = 0x80; byte >= 0x80; shift += 7) head |= ((byte = bytes[at++]!) & 0x7f) << shift;
    this.#keyAt = at;
    this.#keyTag = head & 7;
    this.keyEnd = at += head >>> 3;
    head = 0;
    for (let shift = 0, byte = 0x80; byte >= 0x80; shift += 7) head |= ((byte = bytes[at++]!) & 0x7f) << shift;
    this.#valueAt = at;
    this.#valueTag = head & 7;
    this.end = at + (head >>> 3);
    return true;
  }

  /** As `next`, but it passes the rows of a lower hash, and reads of them only what it must. */
  nextFrom(hash: number): boolean {
    const { bytes, view } = this.block;
    let at = this.end || this.block.startNear(hash);
    while (at < bytes.length && view.getUint32(at, true) < hash) at = endOfRow(bytes, at);
    this.end = at;
    return this.next();
  }

  get time(): number {
    return this.block.view.getFloat64(this.start + 4, true);
  }

  get isRemoval(): boolean {
    return this.#valueTag === REMOVED;
  }

  get hasValueElsewhere(): boolean {
    return this.#valueTag === ELSEWHERE;
  }

  key(): unknown {
    return this.#decode(this.#keyTag, this.#keyAt, this.keyEnd);
  }

  value(): unknown {
    return this.#decode(this.#valueTag, this.#valueAt, this.end);
  }

  hasKey(id: KeyId): boolean {
    const { bytes } = this.block;
    const start = this.#keyAt;
    if (this.#keyTag === TEXT && typeof id === 'string' && id.length === this.keyEnd - start) {
      let i = 0;
      if (copyIfAscii(id)) while (i < id.length && bytes[start + i] === ascii[i]) i++;
      else while (i < id.length && bytes[start + i]! < 0x80 && bytes[start + i] === id.charCodeAt(i)) i++;
      if (i === id.length && bytes[start] !== 0) return true;
    }
    return compareIds(keyId(this.key()), id) === 0;
  }

  /** For two rows of one hash. Equal keys may differ in their bytes, as objects do in the order of their fields. */
  compareKeys(other: Row): number {
    const [mine, theirs] = [this.block.bytes, other.block.bytes];
    const shift = other.start - this.start;
    let at = this.start + KEY_AT;
    while (at < this.keyEnd && mine[at] === theirs[at + shift]) at++;
    return at === this.keyEnd ? 0 : compareIds(keyId(this.key()), keyId(other.key()));
  }

  #decode(tag: number, start: number, end: number): unknown {
    const { bytes, view } = this.block;
    if (tag === TEXT) return bytes.toString('utf8', start, end);
    if (tag === INTEGER) return view.getInt32(start, true);
    if (tag === FLOAT) return view.getFloat64(start, true);
    if (tag !== JSON_TEXT && tag !== TAGGED_JSON) return undefined;
    const form: unknown = JSON.parse(bytes.toString('utf8', start, end));
    return tag === TAGGED_JSON ? fromJsonForm(form) : form;
  }
}

const endOfRow = (bytes: Buffer, at: number) => endOfField(bytes, endOfField(bytes, at + KEY_AT));

function endOfField(bytes: Buffer, at: number): number {
  let head = 0;
  for (let shift = 0, byte = 0x80; byte >= 0x80; shift += 7) head |= ((byte = bytes[at++]!) & 0x7f) << shift;
  return at + (head >>> 3);
}

/** The order of keys that share a hash. */
export function compareIds(a: KeyId, b: KeyId): number {
  const [first, second] = [`${typeof a} ${String(a)}`, `${typeof b} ${String(b)}`];
  return first < second ? -1 : Number(first > second);
}

export function isBefore(time: number, hash: number, [laterTime, laterHash]: Position): boolean {
  return time < laterTime || (time === laterTime && hash < laterHash);
}

/** Makes blocks of rows that are given in order. Rows of one hash stay in one block, so a look-up reads only one. */
export class RowWriter {
  /** The size of all the rows so far. */
  size = 0;
  readonly #blockBytes: number;
  #blocks: Block[] = [];
  #draft: Block;
  #at = 0;
  #lastHash = -1;

  constructor(blockBytes: number) {
    this.#blockBytes = blockBytes;
    this.#draft = new Block(Buffer.allocUnsafe(FIRST_DRAFT_BYTES));
  }

  get closedBlocks(): number {
    return this.#blocks.length;
  }

  /** The value `undefined` is a removal. It gives the row's start in the block that is open. */
  add(hash: number, time: number, key: unknown, value: unknown): number {
    const start = this.#begin(hash, KEY_AT);
    this.#draft.view.setUint32(start, hash, true);
    this.#draft.view.setFloat64(start + 4, time, true);
    this.#at += KEY_AT;
    this.#write(key);
    if (value === undefined) this.#writeHead(0, REMOVED);
    else this.#write(value);
    this.size += this.#at - start;
    return start;
  }

  copy(row: Row): void {
    this.#copyUpTo(row, row.end);
  }

  /** The row's key, at another time and with none of its value. */
  copyKey(row: Row, time: number, value: 'removed' | 'elsewhere'): void {
    const start = this.#copyUpTo(row, row.keyEnd);
    this.#draft.view.setFloat64(start + 4, time, true);
    this.#writeHead(0, value === 'removed' ? REMOVED : ELSEWHERE);
    this.size++;
  }

  /** All the blocks since the last call. */
  take(): Block[] {
    this.#close();
    this.size = 0;
    return this.#blocks.splice(0);
  }

  #copyUpTo({ block, hash, start }: Row, end: number): number {
    const length = end - start;
    const first = this.#begin(hash, length);
    const { bytes, view } = this.#draft;
    if (length > SHORT_BYTES) {
      block.bytes.copy(bytes, first, start, end);
    } else {
      let i = 0;
      for (; i + 4 <= length; i += 4) view.setInt32(first + i, block.view.getInt32(start + i, true), true);
      for (; i < length; i++) bytes[first + i] = block.bytes[start + i]!;
    }
    this.#at += length;
    this.size += length;
    return first;
  }

  #begin(hash: number, length: number): number {
    if (this.#at >= this.#blockBytes && hash !== this.#lastHash) this.#close();
    this.#lastHash = hash;
    this.#reserve(length);
    return this.#at;
  }

  #close(): void {
    if (this.#at === 0) return;
    // A small `Buffer.from` would share, and so keep alive, one of Node's pools.
    const bytes = Buffer.allocUnsafeSlow(this.#at);
    this.#draft.bytes.copy(bytes, 0, 0, this.#at);
    this.#blocks.push(new Block(bytes));
    this.#at = 0;
  }

  #reserve(length: number): void {
    if (this.#at + length <= this.#draft.bytes.length) return;
    const larger = Buffer.allocUnsafe(2 * (this.#at + length));
    this.#draft.bytes.copy(larger, 0, 0, this.#at);
    this.#draft = new Block(larger);
  }

  #write(value: unknown): void {
    if (typeof value === 'number') {
      const isInteger = (value | 0) === value && (value !== 0 || 1 / value > 0);
      this.#writeHead(isInteger ? 4 : 8, isInteger ? INTEGER : FLOAT);
      if (isInteger) this.#draft.view.setInt32(this.#at, value, true);
      else this.#draft.view.setFloat64(this.#at, value, true);
      this.#at += isInteger ? 4 : 8;
    } else if (typeof value === 'string' && value.isWellFormed()) {
      this.#writeText(value, TEXT);
    } else {
      const form = toJsonForm(value);
      this.#writeText(JSON.stringify(form), form === value ? JSON_TEXT : TAGGED_JSON);
    }
  }

  #writeText(text: string, tag: number): void {
    const before = this.#at;
    if (text.length <= SHORT_BYTES) {
      this.#reserve(MAX_HEAD_BYTES + 3 * text.length);
      this.#writeHead(text.length, tag);
      const isAscii = writeIfAscii(text, this.#draft.bytes, this.#at);
      this.#at = isAscii ? this.#at + text.length : before;
      if (isAscii) return;
    }
    this.#writeHead(Buffer.byteLength(text), tag);
    this.#at += this.#draft.bytes.write(text, this.#at);
  }

  /** It also makes room for what follows. */
  #writeHead(length: number, tag: number): void {
    this.#reserve(MAX_HEAD_BYTES + length);
    const { bytes } = this.#draft;
    let head = length * 8 + tag;
    for (; head >= 0x80; head >>>= 7) bytes[this.#at++] = head | 0x80;
    bytes[this.#at++] = head;
  }
}
