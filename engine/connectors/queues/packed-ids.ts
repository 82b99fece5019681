/**
 * Message ids as format 1 stored them: one entry for each cut, with its digests end to end. There may be two
 * million, too many to turn into keys in one cut, so they are read as they are until they have been forgotten.
 */
import type { SourceMemory } from '../../contract/source.ts';

type Entry = [seenAt: number, digests: Uint8Array];
type Cuts = [first: number, next: number];

export const DIGEST_BYTES = 12;
const KEY_PREFIX = 'messages ';

export function isExpiredPackedEntry(key: string, value: unknown, before: number): boolean {
  return key.startsWith(KEY_PREFIX) && (value as Entry)[0] < before;
}

export class PackedIds {
  readonly #memory: SourceMemory;
  readonly #entries: [cut: number, entry: Entry][];

  private constructor(memory: SourceMemory, entries: [number, Entry][]) {
    this.#memory = memory;
    this.#entries = entries;
  }

  static async find(memory: SourceMemory): Promise<{ packed?: Cuts }> {
    let [first, next] = [Infinity, 0];
    for await (const [key] of memory.scan()) {
      if (!key.startsWith(KEY_PREFIX)) continue;
      const cut = Number(key.slice(KEY_PREFIX.length));
      [first, next] = [Math.min(first, cut), Math.max(next, cut + 1)];
    }
    return next > 0 ? { packed: [first, next] } : {};
  }

  static async load(memory: SourceMemory, [first, next]: Cuts): Promise<PackedIds> {
    const cuts = Array.from({ length: next - first }, (_, index) => first + index);
    await memory.load(cuts.map((cut) => KEY_PREFIX + cut));
    const entries = cuts.map((cut): [number, Entry] => [cut, memory.get(KEY_PREFIX + cut) as Entry]);
    return new PackedIds(
      memory,
      entries.filter(([, entry]) => entry !== undefined),
    );
  }

  /** The keys of `fresh` are digests in base64. */
  removeFrom(fresh: Map<string, unknown>): void {
    const leads = new Set(Array.from(fresh.keys(), (digest) => leadAt(Buffer.from(digest, 'base64'), 0)));
    for (const [, [, stored]] of this.#entries) {
      const digests = Buffer.from(stored.buffer, stored.byteOffset, stored.length);
      for (let at = 0; at < digests.length; at += DIGEST_BYTES) {
        if (leads.has(leadAt(digests, at))) fresh.delete(digests.toString('base64', at, at + DIGEST_BYTES));
      }
    }
  }

  /** Gives the cuts that are left, if any. */
  forget(before: number): Cuts | undefined {
    const left: number[] = [];
    for (const [cut, [seenAt]] of this.#entries) {
      if (seenAt < before) this.#memory.delete(KEY_PREFIX + cut);
      else left.push(cut);
    }
    return left.length > 0 ? [left[0]!, left.at(-1)! + 1] : undefined;
  }
}

/** A digest's first thirty bits, which V8 holds without boxing. */
const leadAt = (digests: Buffer, at: number): number => digests.readInt32LE(at) >> 2;
