/** Keeps the work of a batch that stops short of its commit, for the next invocation to go on from. */
import { ExhaustedError, InputLostError, isTransient, MillraceError } from '../errors.ts';
import type { BatchPlan } from '../plan/batch-plan.ts';
import { noResults } from '../plan/task.ts';
import type { OpenPlan } from '../storage/records.ts';
import { copyValue } from '../storage/copy.ts';
import { discard } from './clean.ts';
import type { Ledger } from './ledger.ts';
import { cutAgain } from './open-batch.ts';
import { type Progress, runStages } from './run.ts';
import { type Runtime, since, type TickOptions } from './runtime.ts';

/** What earlier invocations of this build have done, if anything. */
export function progressOf({ pipeline }: Runtime, { progress }: OpenPlan, { signature }: BatchPlan): Progress {
  const saved = progress?.fingerprint === pipeline.fingerprint ? (copyValue(progress.state) as Progress) : undefined;
  if (saved?.signature === signature) return saved;
  return { signature, stage: 0, pending: [], results: noResults(), tasks: [], elapsed: 0 };
}

/** Runs the stages, and says why the batch stops short of its commit, if it does. */
export async function runOrSave(
  runtime: Runtime,
  ledger: Ledger,
  open: OpenPlan,
  plan: BatchPlan,
  progress: Progress,
  options: TickOptions,
): Promise<'out-of-time' | 'again' | undefined> {
  const { pipeline, ports } = runtime;
  const startedAt = ports.clock.now();
  const inherited = { blobs: progress.results.blobs.length, tasks: progress.tasks.length, isFine: progress.isFine };
  const save = () => {
    const state = { ...progress, elapsed: progress.elapsed + since(ports.clock, startedAt) };
    return ledger.write({ plan: { ...open, progress: { fingerprint: pipeline.fingerprint, state } } });
  };
  try {
    if (await runStages(runtime, ledger.lease, plan, progress, options)) return undefined;
  } catch (error) {
    // Otherwise a long batch would begin again whenever one of its tasks met a busy service.
    const hasAdvanced = progress.tasks.length > inherited.tasks || progress.isFine !== inherited.isFine;
    if (hasAdvanced && (isTransient(error) || error instanceof ExhaustedError)) await save();
    else await discard(ports, progress.results.blobs.slice(inherited.blobs));
    if (error instanceof InputLostError && pipeline.sources.get(error.sourceId)?.recutWhenLost) {
      ports.log.warn(`${error.message} Going on without it, as the source's options allow.`);
      await cutAgain(runtime, ledger, open, [error.sourceId], options.drain ?? false);
      return 'again';
    }
    const mayBeDamaged = open.progress && error instanceof MillraceError && error.kind === 'storage';
    if (mayBeDamaged) await ledger.write({ plan: { ...open, progress: undefined } });
    throw error;
  }
  await save();
  return 'out-of-time';
}
