import { BLOB_SPACE, blobKey } from '../storage/names.ts';
import type { Item, ItemKey, Table } from '../storage/ports.ts';
import { type Database, KEY_KINDS, keyPrefix, type Store } from './database.ts';

/** A listing reads a page at a time, so that no transaction stays open while its caller waits. */
const PAGE_ITEMS = 64;
const MAX_WAITING_BLOBS = 64;
/** A blob that waits needs no flush of its own, as a file would. This holds the manifest of some millions of keys. */
const MAX_WAITING_BLOB_BYTES = 16 * 1024;
const NO_TAG = 0xffff;

export class LmdbTable implements Table {
  readonly maxBlobBytes?: number;
  readonly #database: Database;
  /**
   * Nobody else knows of a blob that the scheduler has put until a swap points at it. So it waits for that transaction,
   * which spares the disk two flushes.
   */
  readonly #waiting = new Map<string, Buffer>();

  readonly #defersBlobs: boolean;

  /** `defersBlobs` is for the one who also swaps the head. */
  constructor(database: Database, { defersBlobs = false } = {}) {
    this.#defersBlobs = defersBlobs;
    if (defersBlobs) this.maxBlobBytes = MAX_WAITING_BLOB_BYTES;
    this.#database = database;
  }

  async get(key: ItemKey): Promise<Item | undefined> {
    const waiting = key.space === BLOB_SPACE && this.#waiting.get(key.name);
    return waiting ? decodeItem(Buffer.from(waiting)) : this.#database.read((store) => itemAt(store, key));
  }

  async put(key: ItemKey, value: Uint8Array): Promise<void> {
    const mayWait = this.#defersBlobs && key.space === BLOB_SPACE && this.#waiting.size < MAX_WAITING_BLOBS;
    if (mayWait) this.#waiting.set(key.name, encodeItem({ value }));
    else await this.#database.put(encodeKey(key), encodeItem({ value }));
  }

  async swap(key: ItemKey, item: Required<Item>, expected: string | undefined): Promise<boolean> {
    return this.#write((store) => {
      const current = itemAt(store, key);
      const matches = expected === undefined ? current === undefined : current?.tag === expected;
      if (matches) store.putSync(encodeKey(key), encodeItem(item));
      return matches;
    });
  }

  async delete(keys: readonly ItemKey[]): Promise<void> {
    if (keys.length === 0) return;
    this.#write((store) => {
      for (const key of keys) store.removeSync(encodeKey(key));
    });
  }

  async *list(space: string): AsyncGenerator<{ name: string; value: Uint8Array }> {
    if (this.#waiting.size > 0) this.#write(() => {});
    const prefix = keyPrefix(KEY_KINDS.item, space);
    // UTF-8 has no byte 0xff.
    const end = Buffer.concat([prefix, Buffer.of(0xff)]);
    const pageFrom = (name: string) =>
      this.#database.read((store) =>
        Array.from(store.getRange({ start: encodeKey({ space, name }), end, limit: PAGE_ITEMS }), (entry) => ({
          name: entry.key.toString('utf8', prefix.length),
          value: decodeItem(Buffer.from(entry.value)).value,
        })),
      ) ?? [];
    for (let page = pageFrom(''); page.length > 0; page = pageFrom(`${page.at(-1)!.name}\0`)) yield* page;
  }

  #write<T>(work: (store: Store) => T): T {
    const result = this.#database.write((store) => {
      for (const [name, item] of this.#waiting) store.putSync(encodeKey(blobKey(name)), item);
      return work(store);
    });
    this.#waiting.clear();
    return result;
  }
}

function encodeKey({ space, name }: ItemKey): Buffer {
  return Buffer.concat([keyPrefix(KEY_KINDS.item, space), Buffer.from(name)]);
}

function itemAt(store: Store, key: ItemKey): Item | undefined {
  const bytes = store.getBinary(encodeKey(key));
  return bytes && decodeItem(bytes);
}

/** The tag's length in two bytes, the tag, then the value. */
function encodeItem({ value, tag }: Item): Buffer {
  const tagBytes = Buffer.from(tag ?? '');
  const bytes = Buffer.concat([Buffer.alloc(2), tagBytes, value]);
  bytes.writeUInt16BE(tag === undefined ? NO_TAG : tagBytes.length);
  return bytes;
}

function decodeItem(bytes: Buffer): Item {
  const tagLength = bytes.readUInt16BE();
  if (tagLength === NO_TAG) return { value: bytes.subarray(2) };
  return { value: bytes.subarray(2 + tagLength), tag: bytes.toString('utf8', 2, 2 + tagLength) };
}
