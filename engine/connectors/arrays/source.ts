/** `queueStream`: batches that the program puts in an array. */
import { createHash } from 'node:crypto';
import { MillraceError, messageOf } from '../../errors.ts';
import { sliceBounds } from '../../plan/dataset.ts';
import { type BlobRef, describeBlob } from '../../storage/blobs.ts';
import { FrameWriter, readFrames } from '../../storage/frames.ts';
import type { Cut, CutContext, ReadContext, Source, SourceContext } from '../../contract/source.ts';

/**
 * What was in the queue at the start is part of the program: a restart, or another Lambda instance, builds it again,
 * and must skip what has been taken. What was pushed later is new in every process.
 */
interface Cursor {
  /** A hash of the items that were there at the start. */
  initial: string;
  process: string;
  taken: number;
}

export interface QueueItem {
  records: readonly unknown[];
  partitions?: number;
}

export class ArraySource<Item> implements Source<unknown, Cursor, BlobRef> {
  readonly name = 'queueStream';
  readonly identity = 'an array in the program';
  readonly #queue: Item[];
  readonly #open: (item: Item) => QueueItem;
  readonly #oneAtATime: boolean;
  #start: (Omit<Cursor, 'taken'> & { length: number }) | undefined;
  /** How many items have been shifted off the queue. */
  #removed = 0;

  constructor(queue: Item[], open: (item: Item) => QueueItem, oneAtATime: boolean) {
    this.#queue = queue;
    this.#open = open;
    this.#oneAtATime = oneAtATime;
  }

  open({ ports }: SourceContext): void {
    if (this.#start) return;
    const hash = createHash('sha256');
    for (const item of this.#queue) hash.update(encode(this.#open(item).records, false)).update('\n');
    this.#start = {
      initial: hash.digest('base64url').slice(0, 22),
      process: ports.uniqueId(),
      length: this.#queue.length,
    };
  }

  async cut(context: CutContext<Cursor>): Promise<Cut<Cursor, BlobRef>> {
    if (context.cursor) this.committed(context.cursor);
    const splits: Cut<Cursor, BlobRef>['splits'] = [];
    let [count, bytes] = [0, 0];
    while (count < this.#queue.length && (count === 0 || (!this.#oneAtATime && bytes < context.budget.bytes))) {
      const { records, partitions = context.partitions } = this.#open(this.#queue[count++]!);
      for (let partition = 0; partition < partitions; partition++) {
        const frames = encode(records.slice(...sliceBounds(records.length, partition, partitions)), true);
        // An empty item is still a batch, which a drain must not take for the end.
        splits.push({ split: context.keep(frames), bytes: frames.length + 1 });
        bytes += frames.length;
      }
    }
    const { initial, process } = this.#start!;
    const left = this.#queue.length - count;
    return {
      cursor: { initial, process, taken: this.#removed + count },
      splits,
      ...(left > 0 && { backlog: { amount: left, unit: 'messages' } }),
    };
  }

  async read(split: BlobRef, context: ReadContext<unknown>): Promise<void> {
    for (const records of readFrames(await context.load(split), describeBlob(split.blob))) {
      for (const record of records) context.emit(record);
      await context.pause();
    }
  }

  /** Shifts off what has been committed, by this process or by an earlier one with the same items. */
  committed({ initial, process, taken }: Cursor): void {
    const start = this.#start!;
    const done = process === start.process ? taken : initial === start.initial ? Math.min(taken, start.length) : 0;
    if (done > this.#removed) this.#removed += this.#queue.splice(0, done - this.#removed).length;
  }
}

function encode(records: readonly unknown[], compress: boolean): Buffer {
  const writer = new FrameWriter({ compress });
  try {
    for (const record of records) writer.add(record);
  } catch (error) {
    throw new MillraceError('usage', `queueStream was given a record that it cannot keep: ${messageOf(error)}.`);
  }
  return writer.take();
}
