import { hashOf, type KeyId, keyId } from '../storage/keys.ts';

/** One key, as a task knows it. Change it only through its store. */
export class Entry {
  readonly id: KeyId;
  readonly key: unknown;
  /** Signed, which spares V8 a box for it. */
  readonly #hash: number;
  /** `undefined` if the key has none. */
  value: unknown = undefined;
  /** What the store's index orders it by. For state, when it was last written. */
  time = 0;
  /** The time of its row in the tree, if it has a live one. */
  storedTime: number | undefined = undefined;
  isLoaded = false;
  isChanged = false;
  /** Whether the store holds this very object for the key. */
  isHeld = false;
  /** Counts writes, for the order of a log. */
  turn = 0;

  constructor(id: KeyId, key: unknown, hash = hashOf(id)) {
    this.id = id;
    this.key = key;
    this.#hash = hash | 0;
  }

  get hash(): number {
    return this.#hash >>> 0;
  }
}

/** A key `[outer, …]` of a nested store. The top bits, which choose the partition, are those of `outer`'s hash. */
export function nestedHash(hash: number, key: unknown): number {
  return ((hashOf(keyId((key as unknown[])[0])) & ~0x1ffff) | (hash & 0x1ffff)) >>> 0;
}
