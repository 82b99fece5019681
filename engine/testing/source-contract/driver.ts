/** Calls a source as the scheduler and compute do, but a step at a time, so that a check can leave steps out. */
import { inspect, isDeepStrictEqual } from 'node:util';
import { type Budget, type Cut, type ReadContext, type Source, sourceContext } from '../../contract/source.ts';
import { messageOf } from '../../errors.ts';
import { BlobWriter } from '../../storage/blob-writer.ts';
import { readBlob } from '../../storage/blobs.ts';
import { decodeValue, encodeValue } from '../../storage/frames.ts';
import type { Ports } from '../../storage/ports.ts';
import { systemClock } from '../../system.ts';
import { memoryPorts } from '../memory-ports.ts';
import { Breach } from './promises.ts';

/** A cut as it comes back from storage. */
export interface StoredCut extends Pick<Cut<unknown, unknown>, 'cursor' | 'splits' | 'backlog' | 'waiting'> {
  usedKeep: boolean;
  acknowledge(): Promise<void>;
}

export interface Reading<T> {
  records: T[];
  rejected: number;
  /** Those that gave records. It has `undefined` if any came before `enter`. */
  partitions: Set<string | undefined>;
}

export interface ReadOptions<T> extends Partial<Pick<ReadContext<T>, 'emit' | 'pause' | 'reject'>> {
  /** By default the instance that cuts. */
  by?: Source<T>;
}

const BATCH_INTERVAL = 1000;
const BATCH_BYTES = 64 * 1024 * 1024;
export const AMPLE: Budget = {
  records: Infinity,
  bytes: BATCH_BYTES,
  estimatedBytes: BATCH_BYTES,
  maxRecords: Infinity,
};

export class Driver<T> {
  /** As last committed. */
  cursor: unknown;
  /** How many records were emitted by a `read` that had ended. */
  lateRecords = 0;
  readonly #create: () => Source<T>;
  // The service under test runs on real time, and a source may sleep while it waits for it.
  readonly #ports: Ports = memoryPorts(systemClock);
  readonly #context = sourceContext('under-test', this.#ports);
  readonly #instances: Source<T>[] = [];
  #cutter!: Source<T>;
  #time = Math.floor(systemClock.now() / BATCH_INTERVAL) * BATCH_INTERVAL;

  constructor(create: () => Source<T>) {
    this.#create = create;
  }

  /** An instance as compute has it, on which `open` is never called. */
  instance(): Source<T> {
    const source = this.#create();
    this.#instances.push(source);
    return source;
  }

  /** Replaces every instance. Only the committed cursor remains. */
  async restart(): Promise<void> {
    await this.close();
    this.#cutter = this.instance();
    await this.#cutter.open?.(this.#context);
  }

  async cut(budget = AMPLE, replaced?: StoredCut): Promise<StoredCut> {
    const blobs = new BlobWriter(this.#ports, 1);
    const cursor = stored('The cursor', this.cursor);
    const cut = await this.#cutter.cut({
      ...this.#context,
      time: this.#time,
      batchInterval: BATCH_INTERVAL,
      cursor,
      budget: { ...budget },
      partitions: 2,
      concurrency: 2,
      draining: budget === AMPLE,
      replaces: replaced && { cursor: replaced.cursor, splits: replaced.splits.map(({ split }) => split), memory },
      memory,
      keep: (bytes) => blobs.add(bytes),
    });
    await blobs.flush();
    if (!isDeepStrictEqual(cursor, this.cursor)) {
      throw new Breach(`${inspect(this.cursor)} became ${inspect(cursor)}. Return a new cursor.`, 'cursor');
    }
    const unsized = cut.splits.find(({ bytes }) => !(Number.isFinite(bytes) && bytes >= 0));
    if (unsized) throw new Breach(`A split has ${inspect(unsized.bytes)} bytes.`, 'sizes');
    stored('The details', cut.details);
    return {
      cursor: stored('The cursor', cut.cursor),
      splits: cut.splits.map(({ split, bytes }) => ({ split: stored('A split', split), bytes })),
      backlog: cut.backlog,
      waiting: stored('What is waiting', cut.waiting),
      usedKeep: blobs.written.length > 0,
      acknowledge: async () => cut.acknowledge?.(),
    };
  }

  /** Reads every split, in one task. */
  async read({ splits }: StoredCut, options: ReadOptions<T> = {}): Promise<Reading<T>> {
    const reading: Reading<T> = { records: [], rejected: 0, partitions: new Set() };
    for (const [index, { split, bytes }] of splits.entries()) {
      let hasEnded = false;
      let partition: string | undefined;
      const before = reading.records.length;
      await (options.by ?? this.#cutter).read(stored('A split', split), {
        ...this.#context,
        emit: (record) => {
          if (hasEnded) this.lateRecords++;
          else reading.records.push(record);
          reading.partitions.add(partition);
          options.emit?.(record);
        },
        reject(record, error) {
          reading.rejected++;
          options.reject?.(record, error);
        },
        pause: options.pause ?? (async () => {}),
        locate() {},
        enter: (name) => void (partition = name),
        load: (ref) => readBlob(this.#ports, ref),
        upcoming: () => splits.slice(index + 1).map((each) => stored('A split', each.split)),
      });
      hasEnded = true;
      if (bytes === 0 && reading.records.length > before) throw new Breach('A split of 0 bytes has records.', 'sizes');
    }
    return reading;
  }

  /** A process may die between a commit and telling the source of it. */
  async commit(cut: StoredCut, { tell = true } = {}): Promise<void> {
    this.cursor = cut.cursor;
    this.#time += BATCH_INTERVAL;
    if (tell) await this.#cutter.committed?.(stored('The cursor', cut.cursor), this.#context);
  }

  async close(): Promise<void> {
    for (const source of this.#instances.splice(0)) await source.close?.();
  }
}

function stored<V>(what: string, value: V): V {
  try {
    return decodeValue(encodeValue(value), what) as V;
  } catch (error) {
    throw new Breach(`${what} cannot be stored. ${messageOf(error)}`, 'storage');
  }
}

function memory(): never {
  throw new Error('It uses memory(), which is not part of the public contract.');
}
