/** The reduce side of a shuffle. */
import type { Chunk, Combiner, JoinKind, Push, Root, RootOf } from '../plan/dataset.ts';
import { totalLength } from '../plan/task-inputs.ts';
import { hashOf, keyId } from '../storage/keys.ts';
import { copyValue } from '../storage/copy.ts';
import type { Job } from './job.ts';
import { KeyTable } from './key-table.ts';
import { Merger } from './merger.ts';
import { Reduction } from './reduction.ts';
import { appendRuns, expandRuns, type Runs } from './repeats.ts';
import { Buckets } from './shuffle-write.ts';

/** For each of the root's inputs, what this partition received. */
export function inputsOf(job: Job, root: Root, partition: number): Chunk[][] {
  return root.inputs.map((input) => job.received(input, input.by === 'all' ? 0 : partition));
}

export async function readRecords(job: Job, chunks: readonly Chunk[], push: Push): Promise<void> {
  for await (const records of job.frames(chunks)) for (let i = 0; i < records.length; i++) push(records[i]);
}

/** Merges the map side's partial results. The reduction is given under 'dead-letter'. */
export async function readCombined(
  job: Job,
  chunks: readonly Chunk[],
  label: string,
  combiner: Combiner,
): Promise<{ table: KeyTable; reduction?: Reduction }> {
  if (job.errors.setsAside) {
    const reduction = new Reduction(label, combiner, job.errors, 'reduce');
    for await (const pairs of job.frames(chunks)) reduction.addPairs(pairs);
    reduction.settle();
    return { table: reduction.table, reduction };
  }
  const table = new KeyTable();
  const merger = new Merger(label, combiner.merge, (pair, error) => job.errors.halt(label, { record: pair, error }));
  for await (const pairs of job.frames(chunks)) merger.addPairs(table, pairs);
  return { table };
}

export async function runBroadcast(job: Job, root: RootOf<'broadcast'>, partition: number, push: Push): Promise<void> {
  const [shared = [], own = []] = inputsOf(job, root, partition);
  if (!job.broadcasts.has(root)) {
    const records: unknown[] = [];
    await readRecords(job, shared, (record) => void records.push(record));
    job.broadcasts.set(root, root.prepare(records));
  }
  const map = job.broadcasts.get(root)!;
  await readRecords(job, own, (record) => push(map(record)));
}

export async function readGroups(job: Job, chunks: readonly Chunk[]): Promise<KeyTable<Runs>> {
  const table = new KeyTable<Runs>();
  for await (const pairs of job.frames(chunks)) {
    for (let i = 0; i < pairs.length; i += 2) {
      const id = keyId(pairs[i]);
      const slot = table.index.find(id);
      if (slot < 0) table.add(id, pairs[i], pairs[i + 1] as Runs);
      else appendRuns(table.values[slot]!, pairs[i + 1] as Runs);
    }
  }
  return table;
}

export async function runShuffled(job: Job, root: RootOf<'shuffled'>, partition: number, push: Push): Promise<void> {
  const inputs = inputsOf(job, root, partition);
  const { into, label } = root;
  if (into === 'records') return readRecords(job, inputs.flat(), push);

  for (const [left = [], right = []] of await splitToFit(job, inputs)) {
    const [exchange] = root.inputs;
    if (exchange?.by === 'combine') {
      const { keys, values } = (await readCombined(job, left, label, exchange.combiner)).table;
      await job.each(keys.keys(), (slot) => push([keys[slot], values[slot]]));
    } else if (into === 'keys') {
      const { keys, values } = await readGroups(job, left);
      await job.each(keys.keys(), (slot) => push([keys[slot], expandRuns(values[slot])]));
    } else {
      await job.each(joined(into, await readGroups(job, left), await readGroups(job, right)), push);
    }
  }
}

function* joined(kind: JoinKind, left: KeyTable<Runs>, right: KeyTable<Runs>): Generator {
  for (const [slot, id] of left.index.ids.entries())
    yield* joinKey(kind, left.keys[slot], left.values[slot], right.get(id));
  for (const [slot, id] of right.index.ids.entries()) {
    if (!left.has(id)) yield* joinKey(kind, right.keys[slot], undefined, right.values[slot]);
  }
}

function* joinKey(kind: JoinKind, key: unknown, leftRuns: Runs | undefined, rightRuns: Runs | undefined): Generator {
  const lefts = expandRuns(leftRuns);
  const rights = expandRuns(rightRuns);
  if (kind === 'cogroup') {
    yield [key, [lefts, rights]];
    return;
  }
  if (!leftRuns && (kind === 'rightOuterJoin' || kind === 'fullOuterJoin')) lefts.push(undefined);
  if (!rightRuns && (kind === 'leftOuterJoin' || kind === 'fullOuterJoin')) rights.push(undefined);
  // Rows share no object, so that each can be changed apart from the others.
  const isOneRow = lefts.length === 1 && rights.length === 1;
  for (const left of lefts) {
    for (const right of rights) yield isOneRow ? [key, [left, right]] : copyValue([key, [left, right]]);
  }
}

/** Splits keyed inputs that are too large for memory into slices that share no key, in one pass. */
async function splitToFit(job: Job, inputs: Chunk[][]): Promise<Chunk[][][]> {
  const bytes = totalLength(inputs.flat());
  if (bytes <= job.host.spillBytes) return [inputs];

  const count = Math.ceil((2 * bytes) / job.host.spillBytes);
  const slices = Array.from({ length: count }, () => inputs.map((): Chunk[] => []));
  for (const [side, chunks] of inputs.entries()) {
    const buckets = new Buckets(count);
    const spill = () => {
      for (const [slice, bytes] of buckets.take()) slices[slice]![side]!.push(job.blobs.add(bytes, { scratch: true }));
    };
    for await (const pairs of job.frames(chunks)) {
      for (let i = 0; i < pairs.length; i += 2) {
        // The top bits of the hash chose this partition, so only the low ones tell its keys apart.
        buckets.at((hashOf(keyId(pairs[i])) & 0x1ffff) % count).addPair(pairs[i], pairs[i + 1]);
      }
      if (buckets.isFull) spill();
    }
    spill();
  }
  await job.blobs.flush();
  return slices;
}
