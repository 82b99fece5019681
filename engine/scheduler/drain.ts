import { isDeepStrictEqual } from 'node:util';
import { positionsAfter } from '../plan/outcome.ts';
import { manifestBlobs } from '../storage/manifest-blobs.ts';
import { clean } from './clean.ts';
import type { BatchCut } from './cut.ts';
import type { Ledger } from './ledger.ts';
import { notifySources } from './report.ts';
import type { Runtime } from './runtime.ts';

/**
 * A drain that finds no input runs no batch, so that a second drain adds nothing. Its cursors may still have moved,
 * past duplicates or empty files, and that much is committed.
 */
export async function settleEmptyCut(runtime: Runtime, ledger: Ledger, cut: BatchCut): Promise<'drained' | 'again'> {
  const { manifest } = ledger.contents;
  const sources = positionsAfter(manifest, cut);
  const hasMoved = !isDeepStrictEqual(sources, manifest.sources);
  if (hasMoved) await ledger.write({ manifest: { ...manifest, sources } });
  await cut.acknowledge();
  if (hasMoved) await notifySources(runtime, cut);
  const blobs = [...manifestBlobs(manifest), ...cut.blobs];
  await clean(runtime.ports, ledger, { blobs, afterFailure: false });
  return hasMoved && [...cut.inputs.values()].some(({ backlog }) => backlog) ? 'again' : 'drained';
}
