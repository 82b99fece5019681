/**
 * One partition's keys, for one batch. Ask for entries, `load` them, `set` those that change, and `save`.
 *
 * Small state is a log, which is one item and is held whole. Larger state is a tree, of which only the keys asked for are
 * held. A log that has outgrown its limits, as one of format 1 may have, becomes a tree as it is read.
 */
import { KeyIndex } from '../storage/key-index.ts';
import { hashOf, keyId } from '../storage/keys.ts';
import type { LogSegment, StoredKeys } from '../storage/records.ts';
import { Entry, nestedHash } from './entry.ts';
import { readLog, type Write, writeLog } from './log.ts';
import type { StoreSetting } from './segment-files.ts';
import type { HashRange, Inheritance } from './shards.ts';
import { Tree } from './tree.ts';

export interface Saved extends StoredKeys {
  keys: number;
  /** No key has an earlier time. */
  oldest: number;
}

export interface StoreKind {
  /** Only then can keys `expire`. */
  isIndexed?: boolean;
  /** Each key is an array, and lies in the partition of its first item. */
  isNested?: boolean;
}

/** An entry takes about as much memory as a row of this size does when decoded, however small its own is. */
const LEAST_ROW_BYTES = 64;

export class KeyedStore {
  readonly #setting: StoreSetting;
  readonly #isIndexed: boolean;
  readonly #isNested: boolean;
  readonly #index = new KeyIndex();
  #held: Entry[] = [];
  #unloaded: Entry[] = [];
  #changed: Entry[] = [];
  #tree: Tree | undefined;
  /** The stored log, while it can stay as it is. */
  #log: LogSegment[] | undefined;
  #loading = Promise.resolve();
  #turns = 0;
  /** How many entries may be held. */
  #room = 0;

  private constructor(setting: StoreSetting, { isIndexed = false, isNested = false }: StoreKind) {
    this.#isNested = isNested;
    this.#setting = setting;
    this.#isIndexed = isIndexed;
    this.#fitTo(undefined);
  }

  static async open(setting: StoreSetting, from: Inheritance, kind: StoreKind = {}): Promise<KeyedStore> {
    const store = new KeyedStore(setting, kind);
    const isIndexed = store.#isIndexed;
    if (from.tree) {
      const tree = (store.#tree = new Tree(setting, from.tree, isIndexed));
      store.#fitTo(tree.rowBytes);
      if (isIndexed && !from.tree.byTime) await tree.buildIndex(store.#room);
    }
    await store.#replay(from);
    return store;
  }

  /** How many keys have a value. It takes a pass over the entries that are held. */
  get size(): number {
    const added = (entry: Entry) => Number(entry.value !== undefined) - Number(entry.storedTime !== undefined);
    return (this.#tree ? this.#changed : this.#held).reduce((sum, entry) => sum + added(entry), this.#tree?.keys ?? 0);
  }

  /** Enough entries wait for `load`, and more would take too much memory. */
  get isLoadDue(): boolean {
    return 2 * this.#unloaded.length >= this.#room;
  }

  /** It holds as much as it should. Call `spill`. */
  get isFull(): boolean {
    return this.#held.length >= this.#room;
  }

  /** The key's entry, whose value is known after the next `load`. Nobody may change the key afterwards. */
  entry(key: unknown): Entry {
    const id = keyId(key);
    const slot = this.#index.find(id);
    if (slot >= 0) return this.#held[slot]!;
    const entry = this.#newEntry(key, id, this.#index.hashOfMissed(id));
    this.#hold(entry);
    this.#unloaded.push(entry);
    return entry;
  }

  /** Calls may overlap, so each waits for those before it. */
  load(): Promise<void> {
    return (this.#loading = this.#loading.then(async () => {
      const entries = this.#unloaded;
      this.#unloaded = [];
      if (entries.length > 0) await this.#tree?.load(entries);
    }));
  }

  /** `undefined` removes the key. The value is encoded at the next `spill` or `save`, as it is then. */
  set(entry: Entry, value: unknown, time: number): void {
    if (!entry.isHeld) {
      const slot = this.#index.find(entry.id);
      if (slot >= 0) return this.set(this.#held[slot]!, value, time);
      this.#hold(entry);
    }
    if (!entry.isChanged) this.#changed.push(entry);
    if (!entry.isChanged || entry.time !== time) entry.turn = ++this.#turns;
    entry.isChanged = true;
    entry.value = value;
    entry.time = time;
  }

  /** As `set`, for a key that is known to have no value. It needs no `load`. */
  add(key: unknown, value: unknown, time: number): void {
    this.set(this.#newEntry(key), value, time);
  }

  /** Writes out what has changed, and lets go of every entry. None of them may be used again. */
  async spill(): Promise<void> {
    await this.#flush();
    for (const entry of this.#held) entry.isHeld = false;
    this.#index.clear();
    this.#held = [];
  }

  /** The keys that have a value at the call, some at a time. Those of a page may be set, and the store spilt after it. */
  async *scan(): AsyncGenerator<Entry[]> {
    if (!this.#tree) return yield this.#inLogOrder();
    await this.#flush();
    yield* this.#tree.scan();
  }

  /**
   * Gives the keys whose time is earlier, earliest first, and removes them. Entries from before may not be used again.
   * Meanwhile a key may be added back, with a time that is not earlier.
   */
  async *expire(before: number): AsyncGenerator<Pick<Entry, 'id' | 'key' | 'value' | 'time'>[]> {
    if (this.#tree || this.#held.length > this.#setting.limits.logKeys) {
      await this.spill();
      return yield* this.#tree!.expire(before, Math.min(this.#room / 2, 4096));
    }
    const due = this.#inLogOrder().filter(({ time }) => time < before);
    const removed = due.map(({ id, key, value, time }) => ({ id, key, value, time }));
    for (const entry of due) this.set(entry, undefined, entry.time);
    yield removed;
  }

  /** Its references are good once the setting's blobs have been flushed. */
  async save(): Promise<Saved> {
    const saved = this.#tree ? undefined : this.#saveLog();
    if (saved) return saved;
    await this.#flush();
    const oldest = (await this.#tree!.earliest()) ?? 0;
    const tree = this.#tree!.stored;
    return { segments: [], tree, keys: tree.keys, oldest };
  }

  #saveLog(): Saved | undefined {
    const { logKeys, logBytes } = this.#setting.limits;
    if (this.size > logKeys) return undefined;
    const live = this.#inLogOrder();
    const facts = { keys: live.length, oldest: live[0]?.time ?? 0 };
    if (live.length === 0) return { segments: [], ...facts };
    if (this.#log && this.#changed.length === 0) return { segments: this.#log, ...facts };
    const segment = writeLog(this.#setting, live, 2 * this.#changed.length >= live.length ? Infinity : logBytes);
    return segment && { segments: [segment], ...facts };
  }

  #inLogOrder(): Entry[] {
    return this.#held.filter(({ value }) => value !== undefined).sort((a, b) => a.time - b.time || a.turn - b.turn);
  }

  /** A log becomes a tree here. */
  async #flush(): Promise<void> {
    const changed = this.#tree ? this.#changed : this.#held;
    this.#tree ??= new Tree(this.#setting, undefined, this.#isIndexed);
    await this.#tree.write(changed);
    this.#settle();
    this.#fitTo(this.#tree.rowBytes);
  }

  #settle(): void {
    for (const entry of this.#changed) entry.isChanged = false;
    this.#changed = [];
  }

  async #replay({ segments, hashes }: Inheritance): Promise<void> {
    // A look-up of one frame's keys reads nearly as many blocks as one of many frames' does.
    const waiting: [Entry, Write][] = [];
    const apply = async () => {
      await this.load();
      for (const [entry, { value, time }] of waiting.splice(0)) this.set(entry, value, time);
    };
    let size = 0;
    for await (const frame of readLog(this.#setting, segments)) {
      const writes = frame.writes.filter(({ key }) => !hashes || isWithin(this.#newEntry(key).hash, hashes));
      for (const write of writes) waiting.push([this.entry(write.key), write]);
      size += (frame.size * writes.length) / frame.writes.length;
      if (size < this.#setting.limits.workingBytes / 2 && !this.isFull) continue;
      await apply();
      await this.spill();
      size = 0;
    }
    await apply();
    if (this.#tree) return;
    this.#settle();
    if (!hashes) this.#log = segments;
  }

  #newEntry(key: unknown, id = keyId(key), hash = hashOf(id)): Entry {
    return new Entry(id, key, this.#isNested ? nestedHash(hash, key) : hash);
  }

  #hold(entry: Entry): void {
    this.#index.add(entry.id);
    this.#held.push(entry);
    entry.isHeld = true;
  }

  #fitTo(rowBytes = 0): void {
    this.#room = Math.ceil(this.#setting.limits.workingBytes / Math.max(rowBytes, LEAST_ROW_BYTES));
  }
}

const isWithin = (hash: number, [low, high]: HashRange) => hash >= low && hash < high;
