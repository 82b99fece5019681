/**
 * The map side of a shuffle. Records are always encoded, so a result cannot depend on where tasks begin and end. They
 * are copied while they wait for that, since a callback may reuse the object that it returned.
 */
import type { Combiner, Consumer, Exchange } from '../plan/dataset.ts';
import { FrameWriter } from '../storage/frames.ts';
import { keyId, partitionOf } from '../storage/keys.ts';
import { copyValue } from '../storage/values.ts';
import type { Job } from './job.ts';
import { KeyTable } from './key-table.ts';
import { naming, type RecordErrors } from './record-errors.ts';
import { extendRuns, type Runs } from './runs.ts';

/** When a table holds this many keys or runs it is sent on, and the reducer merges the pieces. */
const MAX_HELD = 500_000;
const MAX_OUTPUT_BYTES = 8 * 1024 * 1024;

/** One writer for each destination. */
export class Buckets {
  readonly writers: FrameWriter[];

  constructor(count: number) {
    this.writers = Array.from({ length: count }, () => new FrameWriter({ compress: false }));
  }

  get isFull(): boolean {
    return this.writers.reduce((sum, writer) => sum + writer.bytes, 0) >= MAX_OUTPUT_BYTES;
  }

  addPair(key: unknown, value: unknown): void {
    this.writers[partitionOf(keyId(key), this.writers.length)]!.addPair(key, value);
  }

  take(): Buffer[] {
    return this.writers.map((writer) => writer.take());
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
    const pieces = buckets.take();
    const data = Buffer.concat(pieces);
    if (data.length === 0) return;
    let end = 0;
    job.results.shuffles.push({
      exchange: job.stages.exchanges.get(exchange)!,
      partition,
      firstBucket: exchange.by === 'same' ? partition : 0,
      ends: pieces.map((piece) => (end += piece.length)),
      data: job.hold(data),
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
  const { writers } = buckets;
  const guarded = (write: (record: unknown) => unknown): Router => ({ push: errors.guard(label, write) });
  switch (exchange.by) {
    case 'combine':
      return combine(label, exchange.combiner, buckets, errors);
    case 'group':
      return group(label, buckets, errors);
    case 'key':
      return guarded(
        (record) => errors.isPair(label, record) && buckets.addPair(copyValue(record[0]), copyValue(record[1])),
      );
    case 'address':
      return guarded((record) => writers[(record as [number])[0]]!.add((record as unknown[])[1]));
    default: {
      let turn = partition;
      return guarded((record) => writers[turn++ % writers.length]!.add(copyValue(record)));
    }
  }
}

function empty(table: KeyTable, buckets: Buckets): void {
  const { keys, values } = table;
  for (let slot = 0; slot < keys.length; slot++) buckets.addPair(keys[slot], values[slot]);
  table.clear();
}

function combine(label: string, { create, add }: Combiner, buckets: Buckets, errors: RecordErrors): Router {
  const table = new KeyTable();
  const { index, values } = table;
  return {
    push(record) {
      if (!errors.isPair(label, record)) return;
      try {
        const id = keyId(record[0]);
        const slot = index.find(id);
        if (slot >= 0) values[slot] = add(values[slot], record[1]);
        // One object may be the first value of several keys, and a reducer may change what it is given.
        else table.adopt(id, record[0], create ? create(record[1]) : copyValue(record[1]));
      } catch (error) {
        errors.fail(label, record, error);
      }
    },
    release(atEnd) {
      if (atEnd || values.length >= MAX_HELD) empty(table, buckets);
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
        const value = copyValue(record[1]);
        if (slot < 0) table.adopt(id, record[0], [value, 1]);
        if (slot < 0 || extendRuns(values[slot]!, value, 1)) held++;
      } catch (error) {
        errors.fail(label, record, error);
      }
    },
    release(atEnd) {
      if (!atEnd && held < MAX_HELD) return;
      empty(table, buckets);
      held = 0;
    },
  };
}
