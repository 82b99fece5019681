import { fromReport } from '../../engine/errors.ts';
import type { SourceStatus, Status } from '../../engine/inspect/status.ts';
import type { WatermarkStatus } from '../../engine/inspect/watermarks.ts';
import { formatBehind, formatBytes, formatCount, formatDuration, formatWaiting } from '../../engine/inspect/units.ts';
import type { BatchInfo } from '../../engine/storage/records.ts';
import { describeFailure } from '../failure.ts';
import { onTarget, statusOf } from '../inspect.ts';
import type { TargetOptions } from '../options.ts';
import { printable, table } from '../table.ts';

export interface StatusOptions extends TargetOptions {
  json?: boolean;
}

const SHOWN_BATCHES = 10;

export function status(file: string, options: StatusOptions): Promise<void> {
  return onTarget(file, options, 'read', async (target) => {
    const found = await statusOf(target);
    process.stdout.write(`${options.json ? JSON.stringify(found) : printable(describe(found))}\n`);
  });
}

function describe(status: Status): string {
  const { name, health, reason, lastError, conflicts, sources, stores, watermarks, batches } = status;
  const sections = [
    [`${name}: ${health.replace('-', ' ')}. ${reason}`, ...progress(status)],
    ...(status.startFailures ?? []).map((failure) => [
      `The ${failure.function} function failed to start at ${timeOf(failure.at)}. Fix this, and deploy again:`,
      indented(failure.stack ?? failure.message),
    ]),
    lastError && [
      `Last error, at ${timeOf(lastError.at)} on try ${lastError.attempts}:`,
      indented(describeFailure(fromReport(lastError)).trimEnd()),
    ],
    conflicts.length > 0 && ['This code does not fit the stored data:', ...conflicts.map(indented)],
    sources.length > 0 && table([['Source', 'Waiting', 'Rate limit'], ...sources.map(sourceRow)], 3),
    stores.length > 0 &&
      table([
        ['Stored', 'Keys', 'Size'],
        ...stores.map(({ id, keys, bytes }) => [id, keys === undefined ? '-' : formatCount(keys), formatBytes(bytes)]),
      ]),
    watermarks.length > 0 && [
      ...table([['Event time', 'Watermark', 'Behind', 'Open windows', 'Late'], ...watermarks.map(watermarkRow)], 2),
      ...new Set(watermarks.map(({ heldBy }) => heldBy.explanation)),
    ],
    batches.length > 0 &&
      table([
        ['Batch time', 'Records', 'Delay', 'Processing', 'Tasks', 'Retries', 'Dead letters'],
        ...batches.slice(-SHOWN_BATCHES).map(batchRow),
      ]),
  ];
  return sections.flatMap((lines) => (lines ? lines.join('\n') : [])).join('\n\n');
}

function progress({ batchInterval, committed, lag, openBatch }: Status): string[] {
  return [
    `Interval ${formatDuration(batchInterval)}, lag ${formatDuration(lag)}, batches committed ${formatCount(committed)}.`,
    ...(openBatch === undefined ? [] : [`The batch of ${timeOf(openBatch)} is open.`]),
  ];
}

function sourceRow(source: SourceStatus): string[] {
  return [source.id, formatWaiting(source), source.rateLimit ? `${formatCount(source.rateLimit)} records/s` : '-'];
}

function watermarkRow({ id, watermark, behind, openWindows, late }: WatermarkStatus): string[] {
  const open = openWindows === undefined ? '-' : formatCount(openWindows);
  return [id, watermark === undefined ? 'none yet' : timeOf(watermark), formatBehind(behind), open, formatCount(late)];
}

function batchRow({ time, records, schedulingDelay, processingTime, taskCount, tasks, deadLetters }: BatchInfo) {
  const retries = tasks.reduce((sum, { attempts }) => sum + attempts - 1, 0);
  const durations = [schedulingDelay, processingTime].map(formatDuration);
  return [timeOf(time), formatCount(records), ...durations, ...[taskCount, retries, deadLetters].map(formatCount)];
}

function timeOf(time: number): string {
  return new Date(time).toISOString();
}

function indented(text: string): string {
  return text.replace(/^/gm, '  ');
}
