/** What is said of a batch: to listeners, to its sources, and in the history that `status` reads. */
import { sourceContext } from '../contract/source.ts';
import { decodeValue, encodeValue } from '../storage/frames.ts';
import { storeBytes } from '../storage/manifest-blobs.ts';
import { historyKey } from '../storage/names.ts';
import type { BatchInfo, Manifest, OpenPlan, StateStore } from '../storage/records.ts';
import { bytesOf } from './resize.ts';
import type { Progress } from './run.ts';
import { bestEffort } from '../storage/best-effort.ts';
import { notify } from './listeners.ts';
import { type Runtime, since } from './runtime.ts';

const MAX_REPORTED_TASKS = 50;

export function describeBatch(
  { pipeline, ports }: Runtime,
  { batch, startedAt, open, next }: { batch: number; startedAt: number; open: OpenPlan; next: Manifest },
  { results, tasks, elapsed }: Progress,
): BatchInfo {
  const sources = [...pipeline.sources.keys()].map((id) => {
    const { splits = [], backlog } = open.inputs.get(id) ?? {};
    const records = results.read.reduce((sum, read) => sum + (read.id === id ? read.records : 0), 0);
    return { id, records, bytes: bytesOf(splits), ...(backlog && { backlog }) };
  });
  const late = results.tallies.reduce((sum, tally) => sum + tally.late, 0);
  const watermark = Math.min(
    ...[...next.stores.values()].map((store) => (store as StateStore).progress?.watermark ?? Infinity),
  );
  return {
    batch,
    time: open.time,
    records: sources.reduce((sum, { records }) => sum + records, 0),
    sources,
    schedulingDelay: Math.max(0, startedAt - open.time),
    processingTime: elapsed + since(ports.clock, startedAt),
    deadLetters: results.deadLetters,
    ...(late > 0 && { late }),
    ...(Number.isFinite(watermark) && { watermarkLag: Math.max(0, (open.cutAt ?? open.time) - watermark) }),
    stateBytes: [...next.stores.values()].reduce((sum, store) => sum + storeBytes(store), 0),
    taskCount: tasks.length,
    tasks: tasks.toSorted((a, b) => b.attempts - a.attempts).slice(0, MAX_REPORTED_TASKS),
  };
}

export function recordHistory({ ports }: Runtime, info: BatchInfo): Promise<void> {
  return bestEffort(ports, 'record the batch in the history', () =>
    ports.table.put(historyKey(info.batch), encodeValue(info)),
  );
}

/** Tells the listeners of a batch that another tick committed. If that died before it wrote the history, nothing is known. */
export function reportFinished(runtime: Runtime, batch: number): Promise<void> {
  return bestEffort(runtime.ports, 'report the batch', async () => {
    const { space, name } = historyKey(batch);
    // The scheduler's role may list the history, but not get one item of it.
    for await (const item of runtime.ports.table.list(space)) {
      const info = item.name === name && (decodeValue(item.value, 'The history') as BatchInfo);
      if (info && info.batch === batch) notify(runtime, 'onBatchCompleted', info);
    }
  });
}

export async function notifySources({ pipeline, ports }: Runtime, { inputs }: Pick<OpenPlan, 'inputs'>): Promise<void> {
  for (const [sourceId, { next }] of inputs) {
    const source = pipeline.sources.get(sourceId);
    await bestEffort(ports, `tell ${sourceId} of the commit`, () =>
      source?.committed?.(next.cursor, sourceContext(sourceId, ports)),
    );
  }
}
