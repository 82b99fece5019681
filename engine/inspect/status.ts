import type { ErrorReport } from '../errors.ts';
import { conflictsWith } from '../plan/compatibility.ts';
import { recordsLeft } from '../plan/deliveries.ts';
import type { Pipeline } from '../plan/graph.ts';
import { bestEffort } from '../storage/best-effort.ts';
import type { Source } from '../contract/source.ts';
import { readControl, unbox } from '../storage/head.ts';
import { storeBytes } from '../storage/manifest-blobs.ts';
import type { Ports } from '../storage/ports.ts';
import type { Backlog, BatchInfo, Manifest } from '../storage/records.ts';
import { readCommitted, storedIds } from './committed.ts';
import { judge, lagOf, lastCommitAt, type Verdict } from './health.ts';
import { readHistory } from './history.ts';
import { isLasting, readStartFailures, type StartFailure } from './start-failures.ts';
import { stateIds } from './state.ts';
import { describeWatermarks, type WatermarkStatus } from './watermarks.ts';

/** What `millrace status --json` prints. Times and durations are milliseconds. */
export interface Status extends Verdict {
  name: string;
  now: number;
  batchInterval: number;
  /** How many batches have committed. */
  committed: number;
  /** How long ago the oldest batch that has not committed was due. */
  lag: number;
  /** The time of the batch that has been cut and has not committed. */
  openBatch?: number;
  /** Records of the last commit that are not known to have reached their sinks. Absent when there are none. */
  undelivered?: { sinkId: string; records: number }[];
  sources: SourceStatus[];
  stores: StoreStatus[];
  watermarks: WatermarkStatus[];
  /** Why the last try failed, until a batch commits. */
  lastError?: ErrorReport & { at: number; attempts: number };
  /** The deployed functions that cannot load the pipeline's code, and why. Absent when there are none. */
  startFailures?: StartFailure[];
  /** Why the code at hand may not read what is stored. */
  conflicts: string[];
  /** Oldest first. */
  batches: BatchInfo[];
}

export interface SourceStatus {
  id: string;
  description: string;
  /** What the latest cut left waiting. */
  backlog?: Backlog;
  /** About how many messages are in its queue now, if it has one of its own. */
  queued?: number;
  /** The records a second that rate control allows it. */
  rateLimit?: number;
}

interface StoreStatus {
  id: string;
  kind: 'state' | 'window' | 'event-time';
  bytes: number;
  /** Only state counts its keys. */
  keys?: number;
}

export interface StatusOptions {
  /** Whether a process runs the pipeline. Without it, a long silence is taken for a stop. */
  isAlive?: boolean;
  /** The batches of an earlier status, which are then not read again. */
  known?: readonly BatchInfo[];
}

export async function readStatus(pipeline: Pipeline, ports: Ports, options: StatusOptions = {}): Promise<Status> {
  const [{ paused }, { head, manifest, plan, unpublished = [] }, failedStarts] = await Promise.all([
    readControl(ports),
    readCommitted(ports, async ({ head }) => ({
      head,
      manifest: await unbox(ports, head.manifest),
      plan: head.plan && (await unbox(ports, head.plan)),
      unpublished: head.unpublished && (await unbox(ports, head.unpublished)),
    })),
    // Only a deployment has functions, and only there is it unknown whether a process runs.
    options.isAlive === undefined ? readStartFailures(ports.table) : [],
  ]);
  const batches = await readHistory(ports.table, head, options.known);
  const last = batches.at(-1);

  const sources = await Promise.all(
    [...pipeline.sources].map(async ([id, source]): Promise<SourceStatus> => {
      const cut = plan?.inputs.get(id) ?? last?.sources.find((each) => each.id === id);
      return {
        id,
        description: pipeline.shapes.get(id)!.description,
        backlog: cut?.backlog,
        queued: isQueueFed(source) && source.needs?.queue ? await depthOf(ports, id) : undefined,
        rateLimit: head.rates.get(id)?.limit,
      };
    }),
  );

  const conflicts = conflictsWith(pipeline, manifest);
  const timing = { now: ports.clock.now(), batchInterval: manifest.batchInterval ?? pipeline.batchInterval };
  const { failure } = head;
  const work = { now: timing.now, head, paused, committedAt: lastCommitAt(head, last) };
  const startFailures = failedStarts.filter((each) => isLasting(each, work));
  const undelivered = unpublished.flatMap((each) =>
    'sinkId' in each
      ? { sinkId: each.sinkId, records: each.parts.reduce((sum, part) => sum + recordsLeft(part), 0) }
      : [],
  );
  return {
    name: pipeline.name,
    ...judge({
      ...timing,
      head,
      paused,
      isAlive: options.isAlive,
      hasConflicts: conflicts.length > 0,
      startFailures,
      last,
      sources,
      undelivered,
    }),
    ...timing,
    committed: head.batch,
    lag: lagOf({ ...timing, head }),
    openBatch: plan?.time,
    ...(undelivered.length > 0 && { undelivered }),
    sources,
    stores: describeStores(manifest),
    watermarks: describeWatermarks(pipeline, manifest, timing.now),
    lastError: failure && { ...failure.error, at: failure.at, attempts: failure.attempts },
    ...(startFailures.length > 0 && { startFailures }),
    conflicts,
    batches,
  };
}

/** Its records exist nowhere but in its queue. */
export function isQueueFed({ needs }: Source): boolean {
  return needs?.queue === 'blocks' || needs?.queue === 'messages' || needs?.existingQueue !== undefined;
}

async function depthOf(ports: Ports, id: string): Promise<number | undefined> {
  let depth: number | undefined;
  // A source that is new in this code has no queue until it is deployed.
  await bestEffort(ports, `measure the queue of ${id}`, async () => (depth = await ports.queue(id).depth()));
  return depth;
}

function describeStores(manifest: Manifest): StoreStatus[] {
  const withState = stateIds(manifest);
  return storedIds(manifest).flatMap((id): StoreStatus[] => {
    const store = manifest.stores.get(id);
    const bytes = store ? storeBytes(store) : 0;
    if (store?.kind === 'mark') return [];
    if (store?.kind === 'panes') return [{ id, kind: 'window', bytes }];
    if (store?.progress) return [{ id, kind: 'event-time', bytes }];
    const keys = store?.shards.reduce((sum, shard) => sum + shard.keys, 0) ?? 0;
    return withState.includes(id) ? [{ id, kind: 'state', bytes, keys }] : [];
  });
}
