/** Reads one shard for one cut. */
import { type BlobRef, encodeValues, MillraceError, systemClock } from '../../connector.ts';
import { unpack } from './aggregates.ts';
import type { Page, ShardInfo, StreamClient } from './client.ts';
import { placeOf, type Position } from './positions.ts';
import type { Admit, Amount, RoundReader } from './rounds.ts';

/** A record as the plan keeps it. */
export type KeptRecord = [
  sequence: string,
  subSequence: number,
  arrivedAt: number,
  partitionKey: string,
  data: Uint8Array,
  fault: string | undefined,
];

interface Held {
  record: KeptRecord;
  endsAggregate: boolean;
}

const MAX_PAGE_RECORDS = 10_000;
/** Half of what a shard gives in a second. */
const MAX_PAGE_BYTES = 1024 * 1024;
/** How much more than its share a reader may hold. It saves asking again for what a page had too much of. */
const SPARE_BYTES = 64 * 1024;
const RUN_BYTES = 64 * 1024;

/** What the readers of one cut have in common. */
export interface Reading {
  client: StreamClient;
  /** Sizes the first request of a shard that has given nothing yet. It is the last that any shard has shown. */
  density: Amount;
  /** Until then, a throttled shard is waited for. Afterwards it would hold the others up. */
  hasRecords: boolean;
  keep(chunk: Uint8Array): BlobRef;
}

export class ShardReader implements RoundReader {
  readonly shard: ShardInfo;
  /** What was taken: each holds runs of `KeptRecord`s. */
  readonly chunks: BlobRef[] = [];
  bytes = 0;
  position: Position | 'ended';
  isCaughtUp = false;
  /** Why it gave up on this cut. */
  failure: MillraceError | undefined;
  /** What one Kinesis record held on average, in the last page that had any. */
  density: Amount | undefined;
  readonly #reading: Reading;
  #held: Held[] = [];
  /** Where the reader stands once all that it holds is taken. */
  #pageEnd: { next: string | undefined; readThrough: number; isTip: boolean } | undefined;

  constructor(reading: Reading, shard: ShardInfo, position: Position, density: Amount | undefined) {
    this.#reading = reading;
    this.shard = shard;
    this.position = position;
    this.density = density;
  }

  get isDone(): boolean {
    return this.position === 'ended' || this.isCaughtUp || this.failure !== undefined;
  }

  get readThrough(): number {
    return this.position === 'ended' ? Infinity : this.position.readThrough;
  }

  async fetch(share: Amount): Promise<void> {
    const { position, density = this.#reading.density } = this;
    if (this.#pageEnd || this.#held.length > 0 || position === 'ended') return;
    const wanted = Math.min(share.records / density.records, Math.min(share.bytes, MAX_PAGE_BYTES) / density.bytes);
    // One more than is wanted shows whether any are left behind.
    const limit = Math.min(Math.ceil(wanted) + 1, MAX_PAGE_RECORDS);
    const askedAt = systemClock.now();
    try {
      const page = await this.#nextPage(position, limit);
      const isTip = page.behind === 0 && page.records.length < limit;
      const readThrough = isTip ? askedAt : (page.records.at(-1)?.arrivedAt ?? askedAt - page.behind);
      this.#pageEnd = { next: page.next, readThrough, isTip };
      this.#hold(page, position);
      this.#holdAtMost(Math.min(share.bytes, 2 * MAX_PAGE_BYTES) + SPARE_BYTES);
    } catch (error) {
      // A shard that is throttled should not hold the others up.
      if (!(error instanceof MillraceError && error.kind === 'transient')) throw error;
      this.failure = error;
    }
  }

  take(admit: Admit): void {
    const refused = this.#held.findIndex(({ record }) => !admit(sizeOf(record)));
    const taken = this.#held.splice(0, refused === -1 ? Infinity : refused);
    const last = taken.at(-1);
    if (last) {
      const records = taken.map(({ record }) => record);
      this.chunks.push(this.#reading.keep(encodeValues(inRuns(records))));
      for (const record of records) this.bytes += sizeOf(record);
      const [sequence, subSequence, arrivedAt] = last.record;
      const partly = !last.endsAggregate && { taken: subSequence + 1 };
      this.position = { sequence, ...partly, anchoredAt: arrivedAt, readThrough: arrivedAt };
    }
    if (this.#held.length === 0) this.#finishPage();
  }

  #finishPage(): void {
    if (!this.#pageEnd || this.position === 'ended') return;
    const { next: iterator, readThrough, isTip } = this.#pageEnd;
    const anchoredAt = Math.min(this.position.anchoredAt, readThrough);
    this.position = iterator === undefined ? 'ended' : { ...this.position, iterator, anchoredAt, readThrough };
    this.isCaughtUp = isTip && !this.shard.isSealed;
    this.#pageEnd = undefined;
  }

  async #nextPage(position: Position, limit: number): Promise<Page> {
    const { id } = this.shard;
    const { client } = this.#reading;
    const pageAt = (iterator: string) => client.page(id, iterator, limit, () => !this.#reading.hasRecords);
    const shortCut = position.iterator && (await pageAt(position.iterator));
    if (shortCut && shortCut !== 'expired') return shortCut;
    const iterator = await client.iterator(id, placeOf(position));
    if (!iterator) return { records: [], next: undefined, behind: 0 };
    const page = await pageAt(iterator);
    if (page !== 'expired') return page;
    throw new MillraceError('transient', `A new iterator of ${id} expired before it could be used. Try again.`);
  }

  #hold({ records }: Page, { sequence: last, taken = Infinity }: Position): void {
    const total = { records: 0, bytes: 0 };
    const lastNumber = BigInt(last ?? -1);
    const { length } = records;
    for (const { sequence, arrivedAt, ...packed } of records) {
      const parts = unpack(packed.partitionKey, packed.data);
      total.records += Math.max(1, parts.length);
      total.bytes += packed.data.length + 1;
      if (BigInt(sequence) < lastNumber) continue;
      for (let i = sequence === last ? taken : 0; i < parts.length; i++) {
        const { partitionKey, data, fault } = parts[i]!;
        const record: KeptRecord = [sequence, i, arrivedAt, partitionKey, data, fault];
        this.#held.push({ record, endsAggregate: i === parts.length - 1 });
      }
    }
    if (length === 0) return;
    this.density = { records: total.records / length, bytes: total.bytes / length };
    this.#reading.density = this.density;
    this.#reading.hasRecords ||= this.#held.length > 0;
  }

  /** Records may be far larger than the last were. What is let go of is asked for again, by its sequence number. */
  #holdAtMost(bytes: number): void {
    let left = bytes;
    const excess = this.#held.findIndex(({ record }, i) => (left -= sizeOf(record)) < 0 && i > 0);
    if (excess === -1) return;
    this.#held.length = excess;
    this.#pageEnd = undefined;
  }
}

/** Each run is encoded and decoded alone, so that no long text is ever made. */
function* inRuns(records: KeptRecord[]): Generator<KeptRecord[]> {
  for (let [from, i, bytes] = [0, 0, 0]; i < records.length; i++) {
    if ((bytes += sizeOf(records[i]!)) < RUN_BYTES && i < records.length - 1) continue;
    yield records.slice(from, i + 1);
    [from, bytes] = [i + 1, 0];
  }
}

/** Never 0, since a split of no bytes is not read. */
function sizeOf([, , , partitionKey, data]: KeptRecord): number {
  return Math.max(1, Buffer.byteLength(partitionKey) + data.length);
}
