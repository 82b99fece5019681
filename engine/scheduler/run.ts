/** Runs a batch's stages, each as one task or as many. */
import { mapConcurrently } from '../concurrently.ts';
import { ExhaustedError } from '../errors.ts';
import type { BatchPlan } from '../plan/batch-plan.ts';
import { finestTasks, nextTasks } from '../plan/fan-out.ts';
import { factsFor, shufflesFor, totalLength } from '../plan/task-inputs.ts';
import { stageName } from '../plan/stages.ts';
import { addResults, type Results, type Task, type Work } from '../plan/task.ts';
import { isRememberedId } from '../plan/timeline.ts';
import type { TaskInfo } from '../storage/records.ts';
import { invokeTask } from './invoke.ts';
import { type Lease, LeaseLostError } from './lease.ts';
import type { Runtime, TickOptions } from './runtime.ts';

/** How far a batch has got. It can be stored, for another invocation to go on from. */
export interface Progress {
  signature: string;
  /** The first stage whose tasks have not been made. */
  stage: number;
  /** Tasks that have been made and are not done. */
  pending: Work[][];
  results: Results;
  tasks: TaskInfo[];
  /** How long earlier invocations worked on it. */
  elapsed: number;
  /** A task has run out of memory or time, so the rest are made as small as the partitions allow. */
  isFine?: boolean;
}

/** Base64 and the rest of a request leave about this share of a payload for shuffle data. */
const INLINE_SHARE = 0.5;
/** So that a small batch's history stays within one write unit. */
const MAX_NAME_CHARACTERS = 100;

/** Adds to `progress`, and says whether the batch is done, as it is unless the deadline has passed. */
export async function runStages(
  runtime: Runtime,
  lease: Lease,
  plan: BatchPlan,
  progress: Progress,
  { deadline = Infinity, abandon }: TickOptions,
): Promise<boolean> {
  const { invoker, tuning, ports } = runtime;
  const { results } = progress;
  let begun = 0;
  // At least one task is begun, so that even too short an invocation gets somewhere.
  const isOutOfTime = () => begun > 0 && ports.clock.now() >= deadline;

  while (progress.pending.length > 0 || progress.stage < plan.roots.length) {
    if (isOutOfTime()) return false;
    if (progress.pending.length === 0) {
      const fanOut = { taskBytes: tuning.taskBytes, concurrency: invoker.concurrency };
      const tasks = nextTasks(plan, progress.stage, results.shuffles, fanOut);
      schedule(progress, progress.isFine ? finestTasks(tasks) : tasks);
    }

    const inlined = totalLength(results.shuffles.flatMap(({ data }) => (data instanceof Uint8Array ? [data] : [])));
    const inlineBytes = (invoker.maxPayloadBytes * INLINE_SHARE - inlined) / progress.pending.length;
    await mapConcurrently(progress.pending, invoker.concurrency, async (work, _index, lane) => {
      if (!lease.isHeld) throw new LeaseLostError();
      if (isOutOfTime()) return;
      begun++;
      const task = taskFor(runtime, lease, plan, work, results, inlineBytes);
      const outcome = await invokeTask(runtime, task, lane, abandon);
      addResults(results, outcome.results);
      progress.tasks.push({ ...outcome.info, name: taskName(plan, work) });
      progress.pending = progress.pending.filter((other) => other !== work);
    }).catch((error: unknown) => {
      if (!(error instanceof ExhaustedError) || progress.isFine) throw error;
      ports.log.warn(`${error.finding} Trying again with smaller tasks.`);
      progress.isFine = true;
      schedule(progress, finestTasks(progress.pending));
    });

    if (progress.pending.length > 0) continue;
    const unread = new Set(
      plan.roots.slice(progress.stage).flatMap(({ inputs }) => inputs.map((i) => plan.exchanges.get(i))),
    );
    results.shuffles = results.shuffles.filter(({ exchange }) => unread.has(exchange));
  }
  return true;
}

function schedule(progress: Progress, tasks: Work[][]): void {
  progress.pending = tasks;
  progress.stage = tasks[0]!.at(-1)!.stage + 1;
}

function taskName({ roots }: BatchPlan, work: Work[]): string {
  const name = work.map(({ stage }) => stageName(roots[stage]!)).join(' → ');
  return name.length > MAX_NAME_CHARACTERS ? `${name.slice(0, MAX_NAME_CHARACTERS)}…` : name;
}

function taskFor(
  { pipeline }: Runtime,
  lease: Lease,
  plan: BatchPlan,
  work: Work[],
  results: Results,
  inlineBytes: number,
): Task {
  const hasAction = work.some(({ stage }) => plan.roots[stage]!.kind === 'action');
  return {
    fingerprint: pipeline.fingerprint,
    signature: plan.signature,
    batch: lease.head.batch + 1,
    facts: factsFor(plan, work),
    work,
    shuffles: shufflesFor(plan, work, results.shuffles),
    panes: hasAction ? results.panes.filter(({ id }) => isRememberedId(id)) : [],
    sightings: results.sightings,
    inlineBytes,
  };
}
