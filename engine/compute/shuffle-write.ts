/**
 * The map side of a shuffle. Records are always encoded, so a result cannot depend on where tasks begin and end. They
 * are copied while they wait for that, since a callback may reuse the object that it returned.
 */
import type { Combiner, Consumer, Exchange } from '../plan/dataset.ts';
import { FrameWriter } from '../storage/frames.ts';
import { keyId, partitionOf } from '../storage/keys.ts';
import { copyRecord } from '../storage/copy.ts';
import { openCombining } from './combining.ts';
import type { Job } from './job.ts';
import { KeyTable } from './key-table.ts';
import { naming, type RecordErrors } from './record-errors.ts';
import { extendRuns, type Runs } from './repeats.ts';

/** When a table holds this many keys or runs it is sent on, and the reducer merges the pieces. */
const MAX_HELD = 500_000;
const MAX_OUTPUT_BYTES = 8 * 1024 * 1024;

/** A writer for each destination that gets a record. */
export class Buckets {
  readonly count: number;
  readonly #writers: (FrameWriter | undefined)[] = [];
  readonly #used: number[] = [];

  constructor(count: number) {
    this.count = count;
  }

  get isFull(): boolean {
    return this.#used.reduce((sum, bucket) => sum + this.at(bucket).bytes, 0) >= MAX_OUTPUT_BYTES;
  }

  at(bucket: number): FrameWriter {
    const writer = this.#writers[bucket];
    if (writer) return writer;
    this.#used.push(bucket);
    return (this.#writers[bucket] = new FrameWriter({ compress: false }));
  }

  addPair(key: unknown, value: unknown): void {
    this.at(partitionOf(keyId(key), this.count)).addPair(key, value);
  }

  /** What was added since the last call, in order of bucket. */
  take(): [bucket: number, frames: Buffer][] {
    const taken = this.#used.sort((a, b) => a - b).map((bucket): [number, Buffer] => [bucket, this.at(bucket).take()]);
    return taken.filter(([, frames]) => frames.length > 0);
  }
}

interface Router {
  push: Consumer['push'];
  /** Moves what it holds into the buckets, if that is much or if `atEnd`. */
  release?(atEnd: boolean): void;
}

export function openExchange(exchange: Exchange, partition: number, job: Job): Consumer {
  const isSingle = exchange.by === 'same' || exchange.by === 'all';
  const buckets = new Buckets(isSingle ? 1 : exchange.partitions);
  const router = openRouter(exchange, partition, buckets, job.errors);

  const drain = (atEnd = false) => {
    naming(exchange.label, () => router.release?.(atEnd));
    if (!atEnd && !buckets.isFull) return;
    const taken = buckets.take();
    if (taken.length === 0) return;
    let end = 0;
    job.results.shuffles.push({
      exchange: job.stages.exchanges.get(exchange)!,
      partition,
      buckets: exchange.by === 'same' ? [partition] : taken.map(([bucket]) => bucket),
      ends: taken.map(([, frames]) => (end += frames.length)),
      data: job.hold(Buffer.concat(taken.map(([, frames]) => frames))),
    });
  };
  job.drains.add(drain);

  return {
    push: router.push,
    end() {
      job.drains.delete(drain);
      drain(true);
    },
  };
}

function openRouter(exchange: Exchange, partition: number, buckets: Buckets, errors: RecordErrors): Router {
  const { label } = exchange;
  const guarded = (write: (record: unknown) => unknown): Router => ({ push: errors.guard(label, write) });
  switch (exchange.by) {
    case 'combine':
      return combine(label, exchange.combiner, buckets, errors);
    case 'group':
      return group(label, buckets, errors);
    case 'key':
      return guarded(
        (record) => errors.isPair(label, record) && buckets.addPair(copyRecord(record[0]), copyRecord(record[1])),
      );
    case 'address':
      return guarded((record) => buckets.at((record as [number])[0]).add((record as unknown[])[1]));
    default: {
      let turn = partition;
      return guarded((record) => buckets.at(turn++ % buckets.count).add(copyRecord(record)));
    }
  }
}

function combine(label: string, combiner: Combiner, buckets: Buckets, errors: RecordErrors): Router {
  let combining = openCombining(label, combiner, errors);
  return {
    push(record) {
      if (errors.isPair(label, record)) combining.add(record[0], record[1]);
    },
    release(atEnd) {
      const { keys } = combining.table;
      if (!atEnd && keys.length < MAX_HELD) return;
      combining.settle();
      for (let slot = 0; slot < keys.length; slot++) buckets.addPair(keys[slot], combining.packed(slot));
      if (!atEnd) combining = openCombining(label, combiner, errors);
    },
  };
}

function group(label: string, buckets: Buckets, errors: RecordErrors): Router {
  const table = new KeyTable<Runs>();
  const { index, values } = table;
  let held = 0;
  return {
    push(record) {
      if (!errors.isPair(label, record)) return;
      try {
        const id = keyId(record[0]);
        const slot = index.find(id);
        const value = copyRecord(record[1]);
        if (slot < 0) table.adopt(id, record[0], [value, 1]);
        if (slot < 0 || extendRuns(values[slot]!, value, 1)) held++;
      } catch (error) {
        errors.fail(label, record, error);
      }
    },
    release(atEnd) {
      if (!atEnd && held < MAX_HELD) return;
      for (let slot = 0; slot < values.length; slot++) buckets.addPair(table.keys[slot], values[slot]);
      table.clear();
      held = 0;
    },
  };
}
