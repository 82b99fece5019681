/** Turns each source's cursor into this batch's splits. */
import { mapConcurrently } from '../concurrently.ts';
import { type Source, sourceContext } from '../contract/source.ts';
import { BlobWriter } from '../storage/blob-writer.ts';
import type { Head, Manifest, OpenPlan, PlannedInput } from '../storage/records.ts';
import { checkCut } from './check-cut.ts';
import { budgetFor } from './rate.ts';
import { takeCarried } from './resize.ts';
import { bestEffort } from '../storage/best-effort.ts';
import type { Runtime } from './runtime.ts';
import { StoredMemory } from './source-memory.ts';

export interface BatchCut extends Pick<OpenPlan, 'inputs' | 'blobs'> {
  /** Lets the sources forget what they handed over. Call it only once the cut is in the head. */
  acknowledge(): Promise<void>;
}

export interface CutRequest {
  head: Head;
  manifest: Manifest;
  time: number;
  draining: boolean;
  /** When sources are cut again: their earlier cuts. */
  replaced?: OpenPlan['inputs'];
}

const CONCURRENT_SOURCES = 8;

export async function cutSources(
  runtime: Runtime,
  sources: Iterable<[string, Source]>,
  request: CutRequest,
): Promise<BatchCut> {
  const { ports } = runtime;
  const blobs = new BlobWriter(ports, request.head.batch + 1);
  const cuts = await mapConcurrently([...sources], CONCURRENT_SOURCES, ([id, source]) =>
    cutSource(runtime, id, source, request, blobs),
  );
  await blobs.flush();
  return {
    inputs: new Map(cuts.map(({ id, input }) => [id, input])),
    blobs: blobs.written,
    async acknowledge() {
      // A message that is not deleted comes back, and is then known for a duplicate.
      await Promise.all(
        cuts.map(({ id, cut }) => bestEffort(ports, `acknowledge input of ${id}`, () => cut?.acknowledge?.())),
      );
    },
  };
}

async function cutSource(runtime: Runtime, id: string, source: Source, request: CutRequest, blobs: BlobWriter) {
  const { pipeline, ports, invoker, blocks, tuning } = runtime;
  const { head, manifest, time, draining } = request;
  const position = manifest.sources.get(id);
  const budget = budgetFor(pipeline, head.rates.get(id), draining);
  if (position?.carried) return { id, input: takeCarried(position.carried, budget.estimatedBytes, position) };

  const { cursor, ...memory } = position ?? { cursor: undefined, memory: [] };
  const setting = { storage: ports, cache: blocks, limits: tuning.limits, blobs };
  const replaced = request.replaced?.get(id);
  let loading: Promise<StoredMemory> | undefined;

  const cut = await source.cut({
    ...sourceContext(id, ports),
    time,
    batchInterval: pipeline.batchInterval,
    cursor,
    budget,
    partitions: pipeline.partitions,
    concurrency: invoker.concurrency,
    draining,
    replaces: replaced && {
      cursor: replaced.next.cursor,
      splits: replaced.splits.map(({ split }) => split),
      memory: () => StoredMemory.open(setting, replaced.next, time),
    },
    memory: () => (loading ??= StoredMemory.open(setting, memory, time)),
    keep: (bytes) => blobs.addSoon(bytes),
  });
  checkCut(id, source, cut);

  const input: PlannedInput = {
    splits: cut.splits.map(({ split, bytes }) => ({ split, bytes })),
    next: { cursor: cut.cursor, ...((await (await loading)?.save()) ?? memory) },
    ...(cut.details !== undefined && { details: cut.details }),
    ...(cut.waiting && { waiting: cut.waiting }),
    ...(cut.backlog && { backlog: cut.backlog }),
  };
  return { id, cut, input };
}
