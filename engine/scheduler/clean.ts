/**
 * Deletes what is no longer needed. A later head refers only to what this one does, and to blobs of later batches. So
 * once a batch is committed and published, any blob of that batch or an earlier one that it does not refer to is dead
 * for good, and deleting it needs no lease.
 */
import { deleteBlobs, listBlobs } from '../storage/blobs.ts';
import { blobBatch } from '../storage/names.ts';
import type { Ports } from '../storage/ports.ts';
import { eachCommittedBlob, type Ledger } from './ledger.ts';
import { bestEffort } from '../storage/best-effort.ts';

/** Listing costs as much as a write, so the orphans of crashes and stragglers are looked for only now and then. */
const BATCHES_BETWEEN_SWEEPS = 100;

export interface Leftovers {
  /** Blobs that the batch used or wrote. */
  blobs: string[];
  /** An earlier try is known to have failed or stopped short, and so to have left orphans. */
  afterFailure: boolean;
}

/** The head has no open plan and nothing unpublished. */
export async function clean(ports: Ports, ledger: Ledger, { blobs, afterFailure }: Leftovers): Promise<void> {
  const { batch } = ledger.head;
  const known = [...blobs, ...ledger.replaced.splice(0)];
  if (afterFailure || batch % BATCHES_BETWEEN_SWEEPS === 0) {
    await bestEffort(ports, 'list old data', async () => {
      for await (const blob of listBlobs(ports)) if ((blobBatch(blob) ?? Infinity) <= batch) known.push(blob);
    });
  }
  await cleanKnown(ports, ledger, known);
}

/** Deletes those of the blobs that the last commit does not hold. */
export function cleanKnown(ports: Ports, { head, contents }: Ledger, blobs: readonly string[]): Promise<void> {
  const dead = new Set(blobs);
  if (dead.size > 0) eachCommittedBlob(head, contents, (blob) => dead.delete(blob));
  return bestEffort(ports, 'delete old data', () => deleteBlobs(ports, [...dead]));
}

/** Deletes what a failed try wrote. A halted batch is tried again and again with no commit, and so no sweep, in between. */
export function discard(ports: Ports, blobs: readonly string[]): Promise<void> {
  return bestEffort(ports, 'delete a failed try', () => deleteBlobs(ports, blobs));
}
