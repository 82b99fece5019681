/** Discards what is stored under an id. */
import { MillraceError, usageError } from '../errors.ts';
import { INTERVAL_ID } from '../plan/compatibility.ts';
import { rememberedId } from '../plan/timeline.ts';
import { retry } from '../retry.ts';
import { isLeased, LeaseLostError } from '../scheduler/lease.ts';
import { type Changes, type Contents, eachCommittedBlob, Ledger, readContents } from '../scheduler/ledger.ts';
import { bytesOf } from '../scheduler/resize.ts';
import { DEFAULT_TUNING } from '../scheduler/runtime.ts';
import { bestEffort } from '../storage/best-effort.ts';
import { deleteBlobs } from '../storage/blobs.ts';
import { manifestBlobs, stagedBlobs } from '../storage/manifest-blobs.ts';
import type { Ports } from '../storage/ports.ts';
import { WarmCache } from '../storage/warm-cache.ts';
import { listIds, readCommitted, storedIds } from './committed.ts';

export interface DropOptions {
  /** Something outside, such as a lock, ensures that no scheduler is alive, so no lease is waited for. */
  exclusive?: boolean;
  /** How long to wait for a scheduler to give up the lease. Default 0. */
  patience?: number;
}

export interface Dropped {
  /** The operator that stored it. Absent for the batch interval. */
  description: string | undefined;
  /** The input that an open batch had taken from this source. If it came from a queue, it is lost. */
  plannedBytes: number;
}

const LEASE_POLL_MS = 250;

/** If the code still has the id, it starts afresh. For `INTERVAL_ID`, only the batch interval is forgotten. */
export async function dropStored(ports: Ports, id: string, options: DropOptions = {}): Promise<Dropped> {
  const ledger = await takeLease(ports, id, options);
  const { manifest, plan, unpublished = [] } = ledger.contents;
  try {
    const changes =
      id === INTERVAL_ID ? { manifest: { ...manifest, batchInterval: undefined } } : withoutId(ledger, id);
    await ledger.write(changes, { release: true });
  } catch (error) {
    if (!(error instanceof LeaseLostError)) throw error;
    throw new MillraceError('transient', `A scheduler took over while "${id}" was being dropped. Try again.`);
  } finally {
    ledger.lease.end();
  }

  // Small pieces share a blob, so another id or an unpublished file may still need one of these.
  const live = new Set(stagedBlobs(unpublished));
  eachCommittedBlob(ledger.head, ledger.contents, (blob) => live.add(blob));
  const dead = new Set([...manifestBlobs(manifest), ...ledger.replaced].filter((blob) => !live.has(blob)));
  await bestEffort(ports, 'delete the dropped data', () => deleteBlobs(ports, [...dead]));
  const input = plan?.inputs.get(id);
  const plannedBytes = bytesOf([
    ...(input?.splits ?? []),
    ...((input?.next ?? manifest.sources.get(id))?.carried ?? []),
  ]);
  return { description: manifest.shapes.get(id)?.description, plannedBytes };
}

async function takeLease(ports: Ports, id: string, { exclusive, patience = 0 }: DropOptions): Promise<Ledger> {
  const runtime = { ports, cache: new WarmCache(0) };
  const deadline = ports.clock.now() + patience;
  const take = () =>
    readCommitted(ports, async (seen) => {
      const contents = await readContents(runtime, seen.head);
      checkStored(id, contents, seen.tag !== undefined);
      if (!exclusive && isLeased(seen.head, ports.clock.now(), DEFAULT_TUNING.leaseDuration))
        throw new LeaseLostError();
      return Ledger.take(runtime, seen, contents, DEFAULT_TUNING.leaseDuration);
    });
  const when = (error: unknown) => error instanceof LeaseLostError;
  const pause = () => (ports.clock.now() < deadline ? LEASE_POLL_MS : undefined);
  return retry(take, { clock: ports.clock, when, pause }).catch((error: unknown) => {
    const busy = 'The pipeline is busy with a batch, so nothing was dropped. Run `millrace pause`, and try again.';
    throw when(error) ? new MillraceError('transient', busy) : error;
  });
}

function checkStored(id: string, { manifest }: Contents, hasRun: boolean): void {
  const ids = [...storedIds(manifest), ...(manifest.tables?.keys() ?? []), INTERVAL_ID];
  if (hasRun && ids.includes(id)) return;
  const remedy = hasRun
    ? `The ids are ${listIds(ids)}.`
    : 'The pipeline has not run here yet: check --data-dir or --stack.';
  throw usageError(`Nothing is stored under the id "${id}". ${remedy}`);
}

function withoutId({ head, contents: { manifest, plan } }: Ledger, id: string): Changes {
  const without = <T>(map: Map<string, T>) =>
    new Map([...map].filter(([key]) => key !== id && key !== rememberedId(id)));
  const { shapes, sources, stores, tables } = manifest;
  return {
    manifest: {
      ...manifest,
      shapes: without(shapes),
      sources: without(sources),
      stores: without(stores),
      ...(tables && { tables: without(tables) }),
    },
    // Saved progress may have been computed from what is dropped.
    plan: plan && { ...plan, inputs: without(plan.inputs), progress: undefined },
    rates: without(head.rates),
    // The drop may be the cure, so a halted pipeline is tried again at once.
    failure: undefined,
  };
}
