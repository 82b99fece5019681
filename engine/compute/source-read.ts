/** Where records enter a stage from a source, or from a static input. */
import { type ReadContext, sourceContext } from '../contract/source.ts';
import type { Push, RootOf } from '../plan/dataset.ts';
import { readBlob } from '../storage/blobs.ts';
import type { Job } from './job.ts';

const END_OF_RANGE = new Error('The rest of the split belongs to another partition or batch');

/** The task goes on with the partitions up to `to`. */
export async function readSource(job: Job, root: RootOf<'source'>, partition: number, to: number, push: Push) {
  const read = { id: root.id, records: 0 };
  job.results.read.push(read);
  const { split, records } = root.splits[partition]!;
  const upcoming = () => root.splits.slice(partition + 1, to).map((each) => each.split);
  const context = { ...readContext(job, root.label, push, read), upcoming };
  try {
    await root.source.read(split, records ? onlyRange(context, ...records) : context);
  } catch (error) {
    if (error !== END_OF_RANGE) throw error;
  }
}

export function readStatic(job: Job, { input, label }: RootOf<'static'>, push: Push): Promise<void> {
  return input.read(readContext(job, label, push, { id: label, records: 0 }));
}

function onlyRange(context: ReadContext<unknown>, from: number, until: number): ReadContext<unknown> {
  let index = 0;
  const isInRange = () => {
    if (index === until) throw END_OF_RANGE;
    return index++ >= from;
  };
  return {
    ...context,
    emit(record) {
      if (isInRange()) context.emit(record);
    },
    reject(record, error) {
      if (isInRange()) context.reject(record, error);
    },
  };
}

function readContext(job: Job, label: string, push: Push, read: { id: string; records: number }): ReadContext<unknown> {
  const { ports } = job.host;
  return {
    ...sourceContext(read.id, ports),
    emit(record) {
      read.records++;
      push(record);
    },
    pause: () => job.pause(),
    locate: (position) => void (job.errors.position = position),
    enter: (partition) => void (job.lane = { source: read.id, partition }),
    reject(record, error) {
      read.records++;
      job.errors.fail(label, record, error);
    },
    load: (ref) => readBlob(ports, ref),
    upcoming: () => [],
  };
}
