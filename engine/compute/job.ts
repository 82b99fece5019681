import { prefetched } from '../concurrently.ts';
import type { Chunk, Consumer, Dataset, Exchange, Terminal } from '../plan/dataset.ts';
import type { Stages } from '../plan/stages.ts';
import { inPartitionOrder, type MapOutput, noResults, type Sighting, sliceChunk } from '../plan/task.ts';
import type { BlockCache } from '../state/block-cache.ts';
import type { StoreLimits } from '../state/limits.ts';
import type { StoreSetting } from '../state/segment-files.ts';
import { BlobWriter } from '../storage/blob-writer.ts';
import { describeBlob, readBlob } from '../storage/blobs.ts';
import { readFrames } from '../storage/frames.ts';
import type { Ports } from '../storage/ports.ts';
import type { WarmCache } from '../storage/warm-cache.ts';
import type { KeyTable } from './key-table.ts';
import { RecordErrors } from './record-errors.ts';

/** What lasts as long as a compute process. */
export interface Host {
  ports: Ports;
  cache: WarmCache;
  blocks: BlockCache;
  limits: StoreLimits;
  /** A reducer whose input is larger than this splits it further, through the object store. */
  spillBytes: number;
  /** The text of each per-record callback that has thrown on an object. */
  throwingCallbacks: Set<string>;
}

/** Where, and for which batch, something is computed. */
export interface Setting {
  host: Host;
  batch: number;
  time: number;
}

/** A static data set's values by key. */
export type LookupTable = KeyTable<unknown[]>;

/** How much may wait in memory to be written, or to be read by a later stage of the same task. */
const BUFFERED_BYTES = 48 * 1024 * 1024;
const RECORDS_BETWEEN_PAUSES = 4096;
const PREFETCHED_CHUNKS = 8;
/** About a millisecond's worth, which spares a small task from ever running twice. */
const FIRST_COPIES = 2000;

/** One run through some stages, a task's or an action's: where its writes go, and what it has come to. */
export class Job implements Setting {
  readonly host: Host;
  readonly batch: number;
  readonly time: number;
  readonly stages: Stages;
  readonly blobs: BlobWriter;
  readonly results = noResults();
  readonly tables = new Map<Dataset, LookupTable>();
  readonly broadcasts = new Map<Dataset, (record: unknown) => unknown>();
  /** Outputs that take all the job's partitions as one, and end when it does. */
  readonly shared = new Map<Terminal, Consumer>();
  /** Each gets to write out what it has buffered, at every pause. */
  readonly drains = new Set<() => void | Promise<void>>();
  /** Run if the job fails, to let go of half-written files and calls under way. */
  readonly undo = new Set<() => Promise<void>>();
  errors: RecordErrors;
  /** Shuffle data from earlier tasks. */
  shuffles: MapOutput[] = [];
  earlierSightings: Sighting[] = [];
  /** The event time of the record that is being pushed. Pushes are synchronous, so it need not travel with the record. */
  eventTime = NaN;
  /** The partition of a source that it comes from. */
  lane: Sighting['lane'];
  /** How much more shuffle data may stay out of the object store. */
  inlineBytes = BUFFERED_BYTES;
  /** How many more records are copied for their dead letters. It is endless once the job must not begin again. */
  copiesLeft = FIRST_COPIES;
  #hasSpilled = false;
  readonly #received = new Map<Exchange, Map<number, Chunk[]>>();
  readonly #toCache: (() => void)[] = [];

  constructor({ host, batch, time }: Setting, stages: Stages) {
    this.host = host;
    this.batch = batch;
    this.time = time;
    this.stages = stages;
    this.blobs = new BlobWriter(host.ports, batch);
    this.errors = new RecordErrors(time);
    this.results.blobs = this.blobs.written;
  }

  get sightings(): Sighting[] {
    return [...this.earlierSightings, ...this.results.sightings];
  }

  get storeSetting(): StoreSetting {
    const { ports, blocks, limits } = this.host;
    return { storage: ports, cache: blocks, limits, blobs: this.blobs };
  }

  /** Operators are synchronous, so this is where writing catches up with them, and what keeps memory bounded. */
  async pause(): Promise<void> {
    for (const drain of this.drains) await drain();
    if (this.blobs.pendingBytes >= BUFFERED_BYTES) await this.blobs.flush();
  }

  /** Keeps shuffle data at hand while it is small. */
  hold(bytes: Uint8Array): Chunk {
    if (bytes.length > this.inlineBytes) {
      this.#hasSpilled = true;
      return this.blobs.add(bytes, { scratch: true });
    }
    this.inlineBytes -= bytes.length;
    return bytes;
  }

  /** Makes all that `hold` has returned readable, for the job's next stage. */
  async settle(): Promise<void> {
    if (this.#hasSpilled) await this.blobs.flush();
    this.#hasSpilled = false;
  }

  /** What a bucket received, in input order. Every stage that writes to the exchange must have ended. */
  received(exchange: Exchange, bucket: number): Chunk[] {
    let byBucket = this.#received.get(exchange);
    if (!byBucket) {
      this.#received.set(exchange, (byBucket = new Map()));
      const id = this.stages.exchanges.get(exchange);
      const outputs = [...this.shuffles, ...this.results.shuffles].filter((output) => output.exchange === id);
      for (const { buckets, ends, data } of inPartitionOrder(outputs)) {
        for (const [i, each] of buckets.entries()) {
          if (!byBucket.has(each)) byBucket.set(each, []);
          byBucket.get(each)!.push(sliceChunk(data, ends[i - 1] ?? 0, ends[i]!));
        }
      }
    }
    return byBucket.get(bucket) ?? [];
  }

  /** The values of each frame of the chunks, in order, with a pause after each. */
  async *frames(chunks: readonly Chunk[]): AsyncGenerator<unknown[]> {
    const fetch = async (chunk: Chunk) => (chunk instanceof Uint8Array ? chunk : readBlob(this.host.ports, chunk));
    for await (const [chunk, bytes] of prefetched(chunks, PREFETCHED_CHUNKS, fetch)) {
      for (const values of readFrames(bytes, chunk instanceof Uint8Array ? 'A shuffle' : describeBlob(chunk.blob))) {
        yield values;
        await this.pause();
      }
    }
  }

  /** Calls `visit` for each item, with pauses. */
  async each<T>(items: Iterable<T>, visit: (item: T) => void): Promise<void> {
    let count = 0;
    for (const item of items) {
      visit(item);
      if (++count % RECORDS_BETWEEN_PAUSES === 0) await this.pause();
    }
  }

  cacheOnSuccess(key: string, value: unknown, bytes: number): void {
    this.#toCache.push(() => this.host.cache.put(key, value, bytes));
  }

  async finish(): Promise<void> {
    await this.blobs.flush();
    for (const put of this.#toCache) put();
  }
}
