/** Which blocks have been taken: ranges of sequence numbers for each producer. */
import type { SourceMemory } from '../../contract/source.ts';
import type { BlockHeader } from './block-format.ts';

/** When a block of the producer last came, on the drained clock; then the start and end (exclusive) of each range. */
export type ProducerRecord = [seenAt: number, ...bounds: number[]];

/** In drained time. */
export const BLOCK_HORIZON_MS = 24 * 60 * 60 * 1000;
const MAX_PRODUCERS = 200_000;
/** The cursor is written several times a batch, so it holds only the few latest producers. */
const PRODUCERS_IN_CURSOR = 3;
const NUMBERS_IN_CURSOR = 9;
const KEY_PREFIX = 'producer ';

export class SeenBlocks {
  /** Whether `save` has put any producer into the memory. */
  hasGrown = false;
  readonly #recent: Map<string, ProducerRecord>;
  readonly #memory: () => Promise<SourceMemory>;

  constructor(recent: readonly [string, ProducerRecord][], memory: () => Promise<SourceMemory>) {
    this.#recent = new Map(recent.map(([producer, record]) => [producer, [...record]]));
    this.#memory = memory;
  }

  /** Fetches the records of these producers, which `add` then needs. */
  async load(producers: Iterable<string>): Promise<void> {
    const missing = [...new Set(producers)].filter((producer) => !this.#recent.has(producer));
    if (missing.length === 0) return;
    const memory = await this.#memory();
    await memory.load(missing.map(keyOf));
    for (const producer of missing) {
      const stored = memory.get(keyOf(producer)) as ProducerRecord | undefined;
      memory.delete(keyOf(producer));
      this.#recent.set(producer, stored ? [...stored] : [0]);
    }
  }

  /** Says whether the block is new. */
  add({ producer, sequence }: BlockHeader, now: number): boolean {
    const record = this.#recent.get(producer)!;
    record[0] = now;
    this.#recent.delete(producer);
    this.#recent.set(producer, record);
    return addToRanges(record, sequence);
  }

  /** Gives what the cursor keeps, and moves the rest to the memory. */
  async save(now: number): Promise<[string, ProducerRecord][]> {
    const live = [...this.#recent].filter(([, record]) => !isExpired(record, now));
    const kept = new Map(live.filter(([, record]) => record.length <= NUMBERS_IN_CURSOR).slice(-PRODUCERS_IN_CURSOR));
    const moved = live.filter(([producer]) => !kept.has(producer));
    this.hasGrown = moved.length > 0;
    if (this.hasGrown) {
      const memory = await this.#memory();
      await memory.load(moved.map(([producer]) => keyOf(producer)));
      for (const [producer, record] of moved) memory.set(keyOf(producer), record);
    }
    return [...kept];
  }
}

const keyOf = (producer: string) => KEY_PREFIX + producer;
const isExpired = ([seenAt]: ProducerRecord, now: number) => now - seenAt > BLOCK_HORIZON_MS;

export function isExpiredProducer(key: string, value: unknown, now: number): boolean {
  return key.startsWith(KEY_PREFIX) && isExpired(value as ProducerRecord, now);
}

/** It takes a scan, so it waits until there are a tenth too many. `otherKeys` counts the keys that are no producer's. */
export async function limitProducers(memory: SourceMemory, otherKeys: number, most = MAX_PRODUCERS): Promise<void> {
  if (memory.size - otherKeys <= 1.1 * most) return;
  const producers: [key: string, seenAt: number][] = [];
  for await (const [key, record] of memory.scan()) {
    if (key.startsWith(KEY_PREFIX)) producers.push([key, (record as ProducerRecord)[0]]);
  }
  // Under a backlog the drained clock stands still. A producer's id begins with the time at which it started.
  producers.sort(([a, aSeenAt], [b, bSeenAt]) => aSeenAt - bSeenAt || (a < b ? -1 : 1));
  const oldest = producers.slice(0, -most).map(([key]) => key);
  await memory.load(oldest);
  for (const key of oldest) memory.delete(key);
}

function addToRanges(record: ProducerRecord, sequence: number): boolean {
  // Blocks mostly come in order, so the search starts at the end. It finds the first range that starts later.
  let next = record.length;
  while (next > 1 && record[next - 2]! > sequence) next -= 2;
  const previousEnd = next > 1 ? record[next - 1]! : -1;
  if (sequence < previousEnd) return false;
  const [joinsPrevious, joinsNext] = [previousEnd === sequence, record[next] === sequence + 1];
  if (joinsPrevious && joinsNext) record.splice(next - 1, 2);
  else if (joinsPrevious) record[next - 1] = sequence + 1;
  else if (joinsNext) record[next] = sequence;
  else record.splice(next, 0, sequence, sequence + 1);
  return true;
}
