/** A range is whole records of one file. A split is some ranges. */
import { mapConcurrently } from '../../concurrently.ts';
import { ObjectGoneError, type ObjectStore } from '../../storage/ports.ts';
import type { CutContext } from '../../contract/source.ts';
import type { InputFormat } from '../../formats/input-format.ts';
import { type FileVersion, type Mark, StoredFile } from './stored-file.ts';

/** Offsets count the bytes of the unpacked content. In a JSON array they follow a comma. */
export interface FileRange extends FileVersion {
  start: number;
  /** Absent for "to the end", where the length of the content is not known. */
  end?: number;
  mark?: Mark;
}

export interface Reading<T = unknown> {
  format: InputFormat<T>;
  maxDecompressedBytes: number;
}

/** What a batch takes of one file. */
export interface SizedRange {
  range: FileRange;
  bytes: number;
}

const MAX_SPLIT_BYTES = 32 * 1024 * 1024;
const WORTH_DIVIDING_BYTES = 1_000_000;
const MIN_SPLIT_BYTES = 64 * 1024;
const CONCURRENT_REQUESTS = 16;

/** Deals the ranges, in order, into splits of about one size, and as many as keep every task busy, or as `partitions` asks for. */
export async function toSplits(taken: readonly SizedRange[], reading: Reading, context: CutContext<unknown>) {
  const { ports, concurrency, partitions } = context;
  const total = taken.reduce((sum, { bytes }) => sum + bytes, 0);
  const waves = Math.ceil(total / (MAX_SPLIT_BYTES * concurrency));
  const wanted = Math.max(waves * concurrency, partitions);
  const count = total < WORTH_DIVIDING_BYTES ? 1 : Math.min(wanted, Math.floor(total / MIN_SPLIT_BYTES));
  const share = total / count;

  const splits = new Map<number, { split: FileRange[]; bytes: number }>();
  let dealt = 0;
  for (const sized of taken) {
    const targets: number[] = [];
    for (let n = Math.floor(dealt / share) + 1; n < count && n * share < dealt + sized.bytes; n++) {
      const target = Math.round(n * share - dealt);
      // A sliver is not worth the requests.
      if (Math.min(target, sized.bytes - target) > share / 16) targets.push(sized.range.start + target);
    }
    for (const { range, bytes } of await divide(sized, targets, reading, ports.objects)) {
      const index = Math.floor((dealt + bytes / 2) / share);
      if (!splits.has(index)) splits.set(index, { split: [], bytes: 0 });
      splits.get(index)!.split.push(range);
      splits.get(index)!.bytes += bytes;
      dealt += bytes;
    }
  }
  return [...splits.values()];
}

async function divide(
  sized: SizedRange,
  targets: number[],
  reading: Reading,
  objects: ObjectStore,
): Promise<SizedRange[]> {
  const { range } = sized;
  const file = new StoredFile(objects, range, reading.maxDecompressedBytes);
  try {
    if (targets.length === 0 || (await file.isCompressed())) return [sized];
    const records = await reading.format.open(file);
    let last = range.start;
    const cuts = await mapConcurrently(targets, records.canSkip ? CONCURRENT_REQUESTS : 1, async (target) => {
      const from = records.canSkip ? range.start : last;
      return (last = (await records.advance(from, { bytes: target - from })).offset);
    });
    const end = range.end ?? range.size;
    const starts = [...new Set([range.start, ...cuts])].filter((cut) => cut < end).sort((a, b) => a - b);
    return starts.map((start, i) => {
      const next = starts[i + 1] ?? end;
      return { range: { ...range, start, end: next }, bytes: next - start };
    });
  } catch (error) {
    // The task that reads it will say so.
    if (error instanceof ObjectGoneError) return [sized];
    throw error;
  }
}
