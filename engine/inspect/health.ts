/** Decides, from what is stored, how a pipeline is doing and why. */
import { CLOCK_SKEW_MS } from '../plan/due.ts';
import type { Backlog, BatchInfo, Head } from '../storage/records.ts';
import type { StartFailure } from './start-failures.ts';
import { formatBacklog, formatCount, formatDuration } from './units.ts';

type Health = 'running' | 'behind' | 'paused' | 'halted' | 'stopped' | 'never-run';

export interface Verdict {
  health: Health;
  /** A sentence that says why. */
  reason: string;
}

export interface Signs {
  now: number;
  batchInterval: number;
  head: Head;
  paused: boolean;
  /** Whether a process runs the pipeline, where that can be known. */
  isAlive: boolean | undefined;
  hasConflicts: boolean;
  startFailures: readonly StartFailure[];
  last: BatchInfo | undefined;
  sources: { id: string; backlog?: Backlog }[];
  undelivered: { sinkId: string; records: number }[];
}

/** A tick may come this late with nothing wrong. */
const TICK_SLACK_MS = 5000;
/** The schedule fires anywhere within its minute, so a shorter silence does not show that it has ended. */
const SCHEDULE_SLACK_MS = 120_000;

export function judge(signs: Signs): Verdict {
  const { head, paused } = signs;
  if (paused) return { health: 'paused', reason: 'No batch runs, and input waits, until `millrace resume`.' };
  const [unstarted] = signs.startFailures;
  if (unstarted) {
    const effect = unstarted.function === 'receiver' ? 'nothing is received' : 'no batch commits';
    const cause = unstarted.message.split('\n')[0];
    return { health: 'halted', reason: `The ${unstarted.function} function cannot start, so ${effect}: ${cause}` };
  }
  if (head.failure && head.failure.error.kind !== 'transient') {
    return {
      health: 'halted',
      reason: awaitedSinks(signs) ?? 'A batch has failed, and nothing later commits until it succeeds.',
    };
  }
  if (!(signs.isAlive ?? seemsAlive(signs))) {
    if (head.epoch === 0) {
      const hint =
        signs.isAlive === undefined ? " If it was deployed over two minutes ago, see its scheduler's log." : '';
      return { health: 'never-run', reason: `The pipeline has not run here yet.${hint}` };
    }
    return signs.hasConflicts
      ? { health: 'halted', reason: 'This code does not fit the stored data, so it cannot start.' }
      : {
          health: 'stopped',
          reason:
            `Nothing is running the pipeline. It will go on from its last commit. ${awaitedSinks(signs) ?? ''}`.trim(),
        };
  }
  const reason = reasonBehind(signs);
  if (reason) return { health: 'behind', reason };
  return { health: 'running', reason: reasonRunning(signs) };
}

function awaitedSinks({ undelivered }: Signs): string | undefined {
  const each = undelivered.map(({ sinkId, records }) => `${formatCount(records)} for ${sinkId}`);
  return each[0] && `Later batches wait until committed records are delivered: ${each.join(', ')}.`;
}

function reasonRunning(signs: Signs): string {
  const { now, head } = signs;
  const [lag, lead] = [lagOf(signs), (head.time ?? now) - now];
  if (lag > TICK_SLACK_MS) return `The next batch was due ${formatDuration(lag)} ago, and has not committed yet.`;
  if (head.batch === 0) return 'No batch has committed yet.';
  return lead > CLOCK_SKEW_MS
    ? `Batch times are ${formatDuration(lead)} ahead of the clock, after a drain or a clock that was wrong, and go on from there.`
    : 'It keeps up with its input.';
}

/** How long ago the oldest batch that has not committed was due. */
export function lagOf({ now, batchInterval, head }: Pick<Signs, 'now' | 'batchInterval' | 'head'>): number {
  if (head.time === undefined || head.tick === undefined) {
    return Math.max(0, now - (head.time ?? head.tick ?? now) - batchInterval);
  }
  // Batch times that are ahead of the clock may let a tick pass, or wait out a small lead.
  return Math.max(0, now - Math.min(head.time, head.tick + batchInterval + CLOCK_SKEW_MS) - batchInterval);
}

export function lastCommitAt(head: Head, last: BatchInfo | undefined): number | undefined {
  return last && (head.tick ?? last.time) + last.schedulingDelay + last.processingTime;
}

function seemsAlive({ now, batchInterval, head, last }: Signs): boolean {
  const signs = [head.tick ?? head.time, head.leasedUntil, head.failure?.at, lastCommitAt(head, last)];
  // One that lies far ahead was left by a wrong clock.
  return signs.some(
    (at) => at !== undefined && at - now <= SCHEDULE_SLACK_MS && now - at <= batchInterval + SCHEDULE_SLACK_MS,
  );
}

function reasonBehind(signs: Signs): string | undefined {
  const { now, batchInterval, head, last, sources } = signs;
  if (head.failure) {
    return `A service is busy or out of reach, and the batch is being tried again. ${awaitedSinks(signs) ?? ''}`.trim();
  }
  const lastTick = head.tick ?? head.time ?? now;
  if (lastTick - now > batchInterval + CLOCK_SKEW_MS) {
    return `No batch has committed since the clock read ${formatDuration(lastTick - now)} later than it does now.`;
  }
  const lag = lagOf(signs);
  if (lag > batchInterval + TICK_SLACK_MS) {
    const cause = head.plan ? 'is still being processed' : 'has not been started';
    return `The next batch was due ${formatDuration(lag)} ago, and ${cause}. ${awaitedSinks(signs) ?? ''}`.trim();
  }
  if (last && last.processingTime > batchInterval) {
    const [took, interval] = [last.processingTime, batchInterval].map(formatDuration);
    return `The last batch took ${took}, which is longer than the interval of ${interval}.`;
  }
  const waiting = sources.flatMap(({ id, backlog }) => (backlog ? `${formatBacklog(backlog)} in ${id}` : []));
  return waiting.length > 0 ? `More input waits than one batch may take: ${waiting.join(', ')}.` : undefined;
}
