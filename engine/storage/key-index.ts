import { KeyBytes } from './key-bytes.ts';
import { hashOf, type KeyId } from './keys.ts';

/** Past this a string goes to the `Map`, whose hash is seeded, so that keys chosen to collide cannot slow us down. */
const MAX_PROBES = 32;
const MAX_PACKED_LENGTH = 11;
/** The third word of a string that is too long to pack, or not Latin-1. Its first two are its hash and its place in `KeyBytes`. */
const UNPACKED = -1;
const CELL_WORDS = 4;
const FIRST_CELLS = 8;

/**
 * Numbers keys from 0, in order of first sight.
 *
 * Nearly every string that is looked up has just been cut from the input. A `Map` leaves compiled code to hash it, and
 * then follows pointers to compare it. Here a short string is packed, with its length, into three words of its cell, so
 * finding it reads one cache line, and takes less than half as long.
 */
export class KeyIndex {
  /** By slot. */
  readonly ids: KeyId[] = [];
  /** Each cell is a string's three words and its slot + 1, or zeros. */
  #cells = new Int32Array(FIRST_CELLS * CELL_WORDS);
  #long: KeyBytes | undefined;
  readonly #others = new Map<KeyId, number>();
  /** The words of the last key that was not found, and whether it has any. */
  readonly #missed = new Int32Array(3);
  #isMissedOther = false;

  /** The key's slot, or -1. */
  find(id: KeyId): number {
    if (typeof id !== 'string') return this.#findOther(id);
    const { length } = id;
    if (length > MAX_PACKED_LENGTH) return this.#findUnpacked(id);
    let a = length;
    let b = 0;
    let c = 0;
    let units = 0;
    for (let i = 0; i < length; i++) {
      const unit = id.charCodeAt(i);
      c = (c << 8) | (b >>> 24);
      b = (b << 8) | (a >>> 24);
      a = (a << 8) | unit;
      units |= unit;
    }
    if (units > 0xff) return this.#findUnpacked(id);

    const cells = this.#cells;
    for (let at = firstCell(cells, a, b, c), probes = 0; probes < MAX_PROBES; probes++, at = nextCell(cells, at)) {
      if (cells[at + 3] === 0) break;
      if (cells[at] === a && cells[at + 1] === b && cells[at + 2] === c) return cells[at + 3]! - 1;
    }
    return this.#miss(id, a, b, c);
  }

  /** The stored hash of the key that the last `find` did not find, which is quicker from the bytes that it made. */
  hashOfMissed(id: KeyId): number {
    const isUnpacked = !this.#isMissedOther && this.#missed[2] === UNPACKED;
    return isUnpacked ? this.#long!.storedHash(id as string) : hashOf(id);
  }

  /** Gives the next slot to the key that the last `find` did not find. */
  add(id: KeyId): void {
    const slot = this.ids.push(id) - 1;
    if (this.#isMissedOther) return void this.#others.set(id, slot);
    if (this.#missed[2] === UNPACKED) this.#missed[1] = this.#long!.keep();
    if (2 * slot * CELL_WORDS >= this.#cells.length) this.#grow();
    this.#place(this.#missed, 0, slot);
  }

  clear(): void {
    this.ids.length = 0;
    this.#cells = new Int32Array(FIRST_CELLS * CELL_WORDS);
    this.#long = undefined;
    this.#others.clear();
  }

  #findOther(id: KeyId): number {
    this.#isMissedOther = true;
    return this.#others.get(id) ?? -1;
  }

  #findUnpacked(id: string): number {
    const long = (this.#long ??= new KeyBytes());
    if (!long.draft(id)) return this.#findOther(id);
    const cells = this.#cells;
    const hash = long.quickHash();
    let at = firstCell(cells, hash, 0, UNPACKED);
    for (let probes = 0; probes < MAX_PROBES && cells[at + 3] !== 0; probes++, at = nextCell(cells, at)) {
      if (cells[at] === hash && cells[at + 2] === UNPACKED && long.isAt(cells[at + 1]!)) return cells[at + 3]! - 1;
    }
    return this.#miss(id, hash, 0, UNPACKED);
  }

  #miss(id: string, a: number, b: number, c: number): number {
    const missed = this.#missed;
    missed[0] = a;
    missed[1] = b;
    missed[2] = c;
    this.#isMissedOther = false;
    return this.#others.size > 0 ? (this.#others.get(id) ?? -1) : -1;
  }

  /** The string's three words are in `words`, at `from`. */
  #place(words: Int32Array, from: number, slot: number): void {
    const cells = this.#cells;
    const c = words[from + 2]!;
    let at = firstCell(cells, words[from]!, c === UNPACKED ? 0 : words[from + 1]!, c);
    for (let probes = 0; probes < MAX_PROBES; probes++, at = nextCell(cells, at)) {
      if (cells[at + 3] !== 0) continue;
      for (let i = 0; i < 3; i++) cells[at + i] = words[from + i]!;
      cells[at + 3] = slot + 1;
      return;
    }
    this.#others.set(this.ids[slot], slot);
  }

  #grow(): void {
    const old = this.#cells;
    this.#cells = new Int32Array(old.length * (old.length < 2 ** 16 ? 4 : 2));
    for (let at = 0; at < old.length; at += CELL_WORDS) if (old[at + 3] !== 0) this.#place(old, at, old[at + 3]! - 1);
  }
}

function firstCell(cells: Int32Array, a: number, b: number, c: number): number {
  let hash = Math.imul(a, 0x9e3779b1);
  hash = Math.imul(hash ^ (hash >>> 15) ^ b, 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13) ^ c, 0xc2b2ae35);
  return Math.imul(hash ^ (hash >>> 16), CELL_WORDS) & (cells.length - 1);
}

function nextCell(cells: Int32Array, at: number): number {
  return (at + CELL_WORDS) & (cells.length - 1);
}
