/** One batch, from its cut to its clean. Steps 1 and 2, the tick and the lease, are in scheduler.ts. */
import { allEnded } from '../concurrently.ts';
import { deliveriesOf } from '../plan/deliveries.ts';
import { type DueBatch, floorTo, timesAfter } from '../plan/due.ts';
import { isIdle } from '../plan/idle.ts';
import { manifestAfter, publicationsOf } from '../plan/outcome.ts';
import { blobsAtRisk, stagedBlobs } from '../storage/manifest-blobs.ts';
import { deadLetterFolder } from '../storage/names.ts';
import type { BatchInfo } from '../storage/records.ts';
import { clean, cleanKnown } from './clean.ts';
import { settleEmptyCut } from './drain.ts';
import type { Ledger } from './ledger.ts';
import { isDrained, openBatch, planStages } from './open-batch.ts';
import { finishPublishing } from './outputs.ts';
import { printBatch } from './print.ts';
import { progressOf, runOrSave } from './progress.ts';
import { ratesAfter } from './rate.ts';
import { describeBatch, recordHistory, notifySources } from './report.ts';
import { notify } from './listeners.ts';
import { type Runtime, since, type TickOptions } from './runtime.ts';

export interface BatchRequest extends DueBatch, TickOptions {
  /** No batch follows in this tick, so its last write gives the lease up. */
  isLast: boolean;
  afterFailure: boolean;
}

/** `again`: nothing committed, but there is more to do at once. */
export type BatchOutcome = BatchInfo | 'out-of-time' | 'drained' | 'again';

export async function runBatch(runtime: Runtime, ledger: Ledger, request: BatchRequest): Promise<BatchOutcome> {
  const { pipeline, ports } = runtime;
  const { time, isLast } = request;
  const { manifest } = ledger.contents;
  const startedAt = ports.clock.now();

  // 3. Cut. The plan is stored before any task runs, so a retry reads the same input.
  const { open, cut } = await openBatch(runtime, ledger, request);
  if (cut && request.drain && (await isDrained(runtime, ledger, open, cut)))
    return settleEmptyCut(runtime, ledger, cut);
  if (cut) notify(runtime, 'onBatchSubmitted', { time });
  const plan = await planStages(runtime, ledger, open, cut);
  const needsCompute = !isIdle(plan);
  if (cut && needsCompute) await ledger.write({ plan: open });

  // 4. Run. Whatever a task writes has a name of its own, and counts only if the commit points at it.
  notify(runtime, 'onBatchStarted', { time });
  const progress = progressOf(runtime, open, plan);
  if (needsCompute) {
    const [stopped] = await allEnded(runOrSave(runtime, ledger, open, plan, progress, request), cut?.acknowledge());
    if (stopped) return stopped;
  }
  const { results } = progress;
  printBatch(runtime, time, results);

  // 5. Commit. One conditional write advances the cursors, points at the new state and lists the outputs.
  const { head } = ledger;
  const next = manifestAfter(pipeline, manifest, open, plan, needsCompute ? results : undefined);
  const incarnation = head.incarnation ?? (results.staged.length > 0 ? ports.uniqueId() : undefined);
  const outputs = [
    ...publicationsOf(pipeline, time, results, deadLetterFolder(ports)),
    ...(incarnation ? deliveriesOf(pipeline, results, incarnation) : []),
  ];
  const info = describeBatch(runtime, { batch: head.batch + 1, startedAt, open, next }, progress);
  info.deadLetters += head.rejected ?? 0;
  await ledger.write(
    {
      batch: info.batch,
      ...timesAfter(head, request, floorTo(startedAt, pipeline.batchInterval), info.processingTime),
      ...ratesAfter(pipeline, head, info, ports.clock.now()),
      manifest: next,
      plan: undefined,
      unpublished: outputs.length > 0 ? outputs : undefined,
      incarnation,
      rejected: undefined,
      failure: undefined,
    },
    { release: isLast && outputs.length === 0 },
  );
  info.processingTime = progress.elapsed + since(ports.clock, startedAt);
  if (!needsCompute) await cut?.acknowledge();

  // 6. Publish. After a crash, the next tick does it.
  const { deadLetters } = info;
  const publishing = finishPublishing(runtime, ledger, { ...request, release: isLast, info });
  // The scheduler is billed while it waits, so what publishing does not read is cleaned meanwhile.
  const used = [...blobsAtRisk(manifest, next), ...open.blobs, ...results.blobs];
  const staged = new Set(stagedBlobs(outputs));
  const early = staged.size > 0 ? used.filter((blob) => !staged.has(blob)) : [];
  const others = [recordHistory(runtime, info), notifySources(runtime, open), cleanKnown(ports, ledger, early)];
  const [isPublished] = await allEnded(publishing, ...others);
  if (!isPublished) return 'out-of-time';
  if (info.deadLetters > deadLetters) await recordHistory(runtime, info);

  // 7. Clean.
  await clean(ports, ledger, { blobs: staged.size > 0 ? [...staged] : used, afterFailure: request.afterFailure });
  notify(runtime, 'onBatchCompleted', info);
  return info;
}
