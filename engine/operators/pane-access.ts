import { mapConcurrently } from '../concurrently.ts';
import type { RootOf } from '../plan/dataset.ts';
import { overlapping } from '../plan/task-inputs.ts';
import { TOTALS_SLOT } from '../plan/panes.ts';
import { describeBlob, readBlob } from '../storage/blobs.ts';
import { FrameWriter, readFrames } from '../storage/frames.ts';
import { keyId, partitionOf } from '../storage/keys.ts';
import type { Pane, Part } from '../storage/records.ts';
import { copyValue } from '../storage/copy.ts';
import { heapBytes } from '../storage/warm-cache.ts';
import type { Job } from '../compute/job.ts';
import type { KeyTable } from '../compute/key-table.ts';
import type { Merger } from '../compute/merger.ts';
import { naming } from '../compute/record-errors.ts';
import type { Turn } from '../compute/stateful.ts';

/** A part as `[key, value, key, value, …]`. It is never handed out, only copied from. */
interface Decoded {
  part: Part;
  pairs: unknown[];
}

const CONCURRENT_READS = 8;

export function partsOf(pane: Pane, partition: number, count: number): Part[] {
  return overlapping(pane.parts, pane.partitions, partition, count);
}

/** One partition's reads and writes of a reduced window's panes. Those it used are kept warm for the next slide. */
export class PaneAccess {
  readonly #job: Job;
  readonly #root: RootOf<'stateful'>;
  readonly #partition: number;
  readonly #length: number;
  readonly #cacheKey: string;
  readonly #known: Decoded[];
  readonly #worthKeeping: Decoded[] = [];

  constructor({ job, root, partition }: Turn, length: number) {
    this.#length = length;
    this.#job = job;
    this.#root = root;
    this.#partition = partition;
    this.#cacheKey = `panes ${partition}/${root.partitions} ${root.id}`;
    this.#known = (job.host.cache.take(this.#cacheKey) as Decoded[] | undefined) ?? [];
  }

  /** Merges the panes into the table, in order. With `again`, the next slide is likely to read them too. */
  async mergeInto(table: KeyTable, panes: readonly Pane[], merger: Merger, { again = false } = {}): Promise<KeyTable> {
    const decoded = await this.#decodeAll(panes);
    for (const { pairs } of decoded) {
      for (let i = 0; i < pairs.length; i += 2) merger.add(table, pairs[i], copyValue(pairs[i + 1]));
    }
    if (again) this.#worthKeeping.push(...decoded);
    return table;
  }

  async values(panes: readonly Pane[]): Promise<unknown[]> {
    return (await this.#decodeAll(panes)).flatMap(({ pairs }) => pairs.filter((_, i) => i % 2 === 1));
  }

  write(slot: number, { keys, values }: Pick<KeyTable, 'keys' | 'values'>, { again = false } = {}): void {
    if (keys.length === 0) return;
    const writer = new FrameWriter({ compress: true });
    const pairs: unknown[] = [];
    naming(this.#root.label, () => {
      for (let i = 0; i < keys.length; i++) {
        writer.addPair(keys[i], values[i]);
        if (again) pairs.push(keys[i], copyValue(values[i]));
      }
    });
    const lifetime = slot === TOTALS_SLOT ? 'until the next change' : this.#length;
    const part = Object.assign(this.#job.blobs.add(writer.take(), { lifetime }), { partition: this.#partition });
    this.#job.results.panes.push({ id: this.#root.id, slot, part });
    if (again) this.#worthKeeping.push({ part, pairs });
  }

  close(hasFired: boolean): void {
    // Between slides little is read, and what the last one used is still the best guess.
    const kept = hasFired ? this.#worthKeeping : [...this.#known, ...this.#worthKeeping];
    const bytes = kept.reduce((sum, { part, pairs }) => sum + heapBytes(pairs.length / 2, part.length), 0);
    this.#job.cacheOnSuccess(this.#cacheKey, kept, bytes);
  }

  #decodeAll(panes: readonly Pane[]): Promise<Decoded[]> {
    const wanted = panes.flatMap((pane) =>
      partsOf(pane, this.#partition, this.#root.partitions).map((part) => ({ pane, part })),
    );
    return mapConcurrently(wanted, CONCURRENT_READS, ({ pane, part }) => this.#decode(pane, part));
  }

  async #decode(pane: Pane, part: Part): Promise<Decoded> {
    const index = this.#known.findIndex((known) => known.part.blob === part.blob && known.part.offset === part.offset);
    if (index >= 0) return this.#known.splice(index, 1)[0]!;
    const { partitions } = this.#root;
    const pairs: unknown[] = [];
    for (const frame of readFrames(await readBlob(this.#job.host.ports, part), describeBlob(part.blob))) {
      for (let i = 0; i < frame.length; i += 2) {
        const isOurs = pane.partitions === partitions || partitionOf(keyId(frame[i]), partitions) === this.#partition;
        if (isOurs) pairs.push(frame[i], frame[i + 1]);
      }
    }
    return { part, pairs };
  }
}
