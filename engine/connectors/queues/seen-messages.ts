/**
 * Which plain messages have been taken. Each id is a key in the source's memory. A log lists them in the order in which
 * they came, so forgetting reads only what it forgets.
 */
import { createHash } from 'node:crypto';
import type { SourceMemory } from '../../contract/source.ts';
import { DIGEST_BYTES, PackedIds } from './packed-ids.ts';

/** What the cursor keeps. */
export interface IdLog {
  /** The log's entries are numbered from `first` up to `next`. */
  first: number;
  next: number;
  /** How many ids they list. */
  count: number;
  /** No entry is older, on the drained clock. */
  oldestAt: number;
  /** The cuts whose ids are still packed as in format 1. */
  packed?: [first: number, next: number];
}

type LogEntry = [seenAt: number, digests: Uint8Array];

/** A backlog stops the drained clock, so one that never ends needs a bound of its own. */
const MAX_IDS = 2_000_000;
const IDS_PER_ENTRY = 5000;
/** Beyond as many as it adds, so that no cut has to forget a whole backlog. */
const FORGOTTEN_PER_CUT = 20_000;

/** The digest is the first 12 bytes of the SHA-256 of the id, in base64. */
const idKey = (digest: string) => `#${digest}`;
/** An entry is `[seenAt, bytes]`, with some digests end to end. */
const entryKey = (number: number) => `ids ${number}`;
/** Twelve bytes are 16 characters of base64 with no padding, so digests can be joined and cut as text. */
const DIGEST_CHARACTERS = (DIGEST_BYTES * 4) / 3;
const digestOf = (id: string) => createHash('sha256').update(id).digest().toString('base64', 0, DIGEST_BYTES);

export class SeenMessages {
  /** Absent until the first plain message. */
  log: IdLog | undefined;
  readonly #memory: () => Promise<SourceMemory>;
  readonly #maxIds: number;
  #added = 0;

  constructor(log: IdLog | undefined, memory: () => Promise<SourceMemory>, maxIds = MAX_IDS) {
    this.log = log && { ...log };
    this.#memory = memory;
    this.#maxIds = maxIds;
  }

  /** How many keys of the memory are ids and their log. */
  get keys(): number {
    return this.log ? this.log.count + this.log.next - this.log.first : 0;
  }

  /** Remembers the ids, and gives those that are new. */
  async add(ids: readonly string[], now: number): Promise<Set<string>> {
    if (ids.length === 0) return new Set();
    const memory = await this.#memory();
    const log = (this.log ??= { first: 0, next: 0, count: 0, oldestAt: now, ...(await PackedIds.find(memory)) });
    const fresh = new Map(ids.map((id) => [digestOf(id), id]));
    if (log.packed) (await PackedIds.load(memory, log.packed)).removeFrom(fresh);

    await memory.load(Array.from(fresh.keys(), idKey));
    for (const digest of fresh.keys()) {
      if (memory.get(idKey(digest)) === undefined) memory.set(idKey(digest), 1);
      else fresh.delete(digest);
    }
    await this.#append(memory, log, [...fresh.keys()], now);
    return new Set(fresh.values());
  }

  /** Forgets ids that were seen before this time, and the oldest of too many. */
  async forget(before: number): Promise<void> {
    const { log } = this;
    if (!log) return;
    if (log.packed) {
      const packed = await PackedIds.load(await this.#memory(), log.packed);
      const left = packed.forget(log.count >= this.#maxIds ? Infinity : before);
      if (left) log.packed = left;
      else delete log.packed;
    }
    let allowance = this.#added + FORGOTTEN_PER_CUT;
    while (log.first < log.next && allowance > 0 && (log.oldestAt < before || log.count > this.#maxIds)) {
      const memory = await this.#memory();
      await memory.load([entryKey(log.first)]);
      const [seenAt, digests] = memory.get(entryKey(log.first)) as LogEntry;
      const count = digests.length / DIGEST_BYTES;
      log.oldestAt = seenAt;
      if (seenAt >= before && log.count - count < this.#maxIds) return;

      const text = Buffer.from(digests).toString('base64');
      const keys = Array.from({ length: count }, (_, i) =>
        idKey(text.slice(i * DIGEST_CHARACTERS, (i + 1) * DIGEST_CHARACTERS)),
      );
      await memory.load(keys);
      for (const key of [...keys, entryKey(log.first++)]) memory.delete(key);
      log.count -= count;
      // An entry costs requests however few ids it lists.
      allowance -= Math.max(count, IDS_PER_ENTRY / 10);
    }
  }

  async #append(memory: SourceMemory, log: IdLog, digests: string[], now: number): Promise<void> {
    if (log.first === log.next) log.oldestAt = now;
    const keys = Array.from({ length: Math.ceil(digests.length / IDS_PER_ENTRY) }, () => entryKey(log.next++));
    await memory.load(keys);
    for (const [index, key] of keys.entries()) {
      const listed = digests.slice(index * IDS_PER_ENTRY, (index + 1) * IDS_PER_ENTRY);
      memory.set(key, [now, Buffer.from(listed.join(''), 'base64')] satisfies LogEntry);
    }
    log.count += digests.length;
    this.#added += digests.length;
  }
}
