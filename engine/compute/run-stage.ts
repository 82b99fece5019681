/** Runs stages in this process: a task's, or all those of an action. */
import {
  type Consumer,
  type Dataset,
  lineageOf,
  type Push,
  type Root,
  shuffled,
  sliceBounds,
} from '../plan/dataset.ts';
import { edgesFrom, planStages } from '../plan/stages.ts';
import { deleteBlobs } from '../storage/blobs.ts';
import { keyId } from '../storage/keys.ts';
import { copyPlainParts } from '../storage/copy.ts';
import { fuse, fuseSide } from './fuse.ts';
import { Job, type LookupTable, type Setting } from './job.ts';
import { KeyTable } from './key-table.ts';
import { readRecords, runBroadcast, runShuffled } from './shuffle-read.ts';
import { readSource, readStatic } from './source-read.ts';
import { runStateful } from './stateful.ts';

/** An action is run by its task, not as a stage. */
type RecordRoot = Exclude<Root, { kind: 'action' }>;

export async function runStage(job: Job, root: RecordRoot, from: number, to: number): Promise<void> {
  await job.settle();
  for (const edge of edgesFrom(job.stages, root)) {
    const step = 'child' in edge && edge.child.kind === 'narrow' ? edge.child.step : undefined;
    if (step?.op !== 'lookup' || job.tables.has(step.table)) continue;
    job.tables.set(step.table, await lookupTable(job, step.table, step.label));
  }
  for (let partition = from; partition < to; partition++) {
    const consumer = fuse(root, partition, job);
    const side = fuseSide(root, partition, job);
    await produce(job, root, partition, to, consumer.push, side?.push);
    job.errors.position = job.lane = undefined;
    await consumer.end();
    await side?.end();
    await job.pause();
  }
}

async function produce(
  job: Job,
  root: RecordRoot,
  partition: number,
  to: number,
  push: Push,
  pushSide?: Push,
): Promise<void> {
  switch (root.kind) {
    case 'source':
      return readSource(job, root, partition, to, push);
    case 'static':
      return readStatic(job, root, push);
    case 'literal': {
      const slice = root.records.slice(...sliceBounds(root.records.length, partition, root.partitions));
      return job.each(slice, (record) => push(copyPlainParts(record)));
    }
    case 'stored':
      return readRecords(job, root.chunks[partition]!, push);
    case 'shuffled':
      return runShuffled(job, root, partition, push);
    case 'broadcast':
      return runBroadcast(job, root, partition, push);
    case 'stateful':
      return runStateful({ job, root, partition, push, pushSide });
  }
}

/** Computes a data set here and now. Its callbacks' errors reach the caller, whatever `onRecordError` says. */
export async function visit(setting: Setting, dataset: Dataset, open: (partition: number) => Consumer): Promise<void> {
  const stages = planStages([{ dataset, terminal: { kind: 'visit', label: 'action', open } }]);
  const job = new Job(setting, stages);
  try {
    for (const root of stages.roots) await runStage(job, root as RecordRoot, 0, root.partitions);
  } finally {
    await Promise.allSettled([...job.undo].map((undo) => undo()));
    // Only spills were written. If this fails, a later sweep finds them.
    await deleteBlobs(setting.host.ports, job.blobs.written).catch(() => {});
  }
}

const warmTables = new WeakMap<Dataset, { version: string; table: LookupTable }>();

/** Built once in a warm process, and again whenever the files behind it change. */
async function lookupTable(setting: Setting, dataset: Dataset, label: string): Promise<LookupTable> {
  const inputs = lineageOf(dataset).flatMap((each) => (each.kind === 'static' ? [each.input] : []));
  const version = JSON.stringify(await Promise.all(inputs.map((input) => input.version(setting.host.ports))));
  const warm = warmTables.get(dataset);
  if (warm?.version === version) return warm.table;

  const table: LookupTable = new KeyTable();
  const push = (pair: unknown) => {
    const [key, values] = pair as [unknown, unknown[]];
    const id = keyId(key);
    if (!table.has(id)) table.add(id, key, values);
  };
  const grouped = shuffled('keys', { by: 'group', label, parent: dataset, partitions: 1 });
  await visit(setting, grouped, () => ({ push, end() {} }));
  warmTables.set(dataset, { version, table });
  return table;
}
