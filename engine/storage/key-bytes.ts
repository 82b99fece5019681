import { hashOfAscii, hashOfText } from './keys.ts';

const FIRST_WORDS = 256;

/**
 * Strings end to end, each as its length and its UTF-8 in whole words. One call into Node copies a string here, and it is
 * then hashed and compared four bytes at a time. The string in hand, the draft, lies after those that are kept.
 */
export class KeyBytes {
  #words = new Int32Array(FIRST_WORDS);
  #bytes = Buffer.from(this.#words.buffer);
  #start = 0;
  #end = 0;

  /** Says whether UTF-8 can spell it. */
  draft(text: string): boolean {
    const start = this.#start;
    // A unit takes at most three bytes.
    if (start + text.length + 2 > this.#words.length) this.#grow(start + text.length + 2);
    const words = this.#words;
    const length = (words[start] = this.#bytes.write(text, 4 * (start + 1)));
    const last = start + 1 + (length >>> 2);
    words[last]! &= MASKS[length & 3]!;
    this.#end = start + 1 + ((length + 3) >>> 2);
    return length === text.length || text.isWellFormed();
  }

  quickHash(): number {
    const words = this.#words;
    let hash = 0;
    for (let at = this.#start; at < this.#end; at++)
      hash = Math.imul(((hash << 13) | (hash >>> 19)) ^ words[at]!, 0x9e3779b1);
    return hash;
  }

  /** `hashOfText` of the draft. */
  storedHash(text: string): number {
    const isAscii = this.#words[this.#start] === text.length;
    return isAscii ? hashOfAscii(this.#bytes, 4 * (this.#start + 1), text.length) : hashOfText(text);
  }

  /** Whether the draft is the string at a place. */
  isAt(place: number): boolean {
    const words = this.#words;
    for (let at = this.#start; at < this.#end; at++) if (words[at] !== words[place++]) return false;
    return true;
  }

  /** Gives the draft's place. */
  keep(): number {
    const place = this.#start;
    this.#start = this.#end;
    return place;
  }

  #grow(least: number): void {
    const old = this.#words;
    this.#words = new Int32Array(Math.max(least, 2 * old.length));
    this.#words.set(old.subarray(0, this.#start));
    this.#bytes = Buffer.from(this.#words.buffer);
  }
}

/** Each keeps so many of a word's first bytes, in this machine's order. */
const MASKS = new Int32Array(Uint8Array.from({ length: 16 }, (_, i) => (i % 4 < i >> 2 ? 0xff : 0)).buffer);
