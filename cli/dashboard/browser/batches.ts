/** The table of batches, each of which opens into its tasks. */
import type { Status } from '../../../engine/inspect/status.ts';
import { formatBacklog, formatBytes, formatCount, formatDuration } from '../../../engine/inspect/units.ts';
import type { BatchInfo, TaskInfo } from '../../../engine/storage/records.ts';
import { bar, byId, html, note, row, show, table, tableHead } from './dom.ts';
import { formatTime } from './times.ts';

const COLUMNS = ['Batch time', 'Records', 'Delay', 'Processing', 'Total', 'Tasks', 'Retries', 'Dead'];

const empty = note('No batch has committed yet.');
const openBatch = html('tbody', {});
const list = html('table', {}, tableHead(COLUMNS), openBatch);
/** By batch time. A committed batch never changes, so its rows are made once, and stay open if opened. */
const shown = new Map<number, HTMLElement>();
byId('batches').append(empty, list);

export function showBatches(status: Status): void {
  const { batches, batchInterval } = status;
  const times = new Set(batches.map(({ time }) => time));
  for (const [time, rows] of shown) {
    if (times.has(time)) continue;
    rows.remove();
    shown.delete(time);
  }
  for (const batch of batches.filter(({ time }) => !shown.has(time))) {
    const rows = rowsOf(batch, batchInterval);
    shown.set(batch.time, rows);
    openBatch.after(rows);
  }
  show(openBatch, status.openBatch !== undefined && openRow(status.openBatch, status));
  list.hidden = batches.length === 0 && status.openBatch === undefined;
  empty.hidden = !list.hidden;
}

function openRow(time: number, { lastError }: Status): HTMLElement {
  const state = lastError ? `failed on try ${lastError.attempts}, and has not committed` : 'cut, and not yet committed';
  const cells = [html('td', {}, formatTime(time)), html('td', { colspan: COLUMNS.length - 1 }, state)];
  return html('tr', { class: lastError ? 'open bad' : 'open' }, ...cells);
}

function rowsOf(batch: BatchInfo, interval: number): HTMLElement {
  const { time, records, schedulingDelay, processingTime, taskCount, tasks, deadLetters } = batch;
  const toggle = html('button', { class: 'toggle', 'aria-expanded': 'false' }, formatTime(time));
  const cells = [
    toggle,
    formatCount(records),
    formatDuration(schedulingDelay),
    bar(processingTime / interval, formatDuration(processingTime), processingTime > interval ? 'warn' : ''),
    formatDuration(schedulingDelay + processingTime),
    formatCount(taskCount),
    flagged(tasks.reduce((sum, { attempts }) => sum + attempts - 1, 0)),
    flagged(deadLetters),
  ];
  const summary = row(cells, { class: 'batch' });
  const rows = html('tbody', {}, summary);
  summary.addEventListener('click', () => {
    const wasOpen = toggle.ariaExpanded === 'true';
    toggle.ariaExpanded = String(!wasOpen);
    if (wasOpen) summary.nextElementSibling!.remove();
    else rows.append(html('tr', { class: 'details' }, html('td', { colspan: COLUMNS.length }, ...details(batch))));
  });
  return rows;
}

function flagged(count: number): HTMLElement {
  return html('span', { class: count > 0 ? 'warn' : 'muted' }, formatCount(count));
}

function details({ sources, tasks, taskCount }: BatchInfo): HTMLElement[] {
  const inputs = sources.map(({ id, records, bytes, backlog }) => {
    const left = backlog ? `, leaving ${formatBacklog(backlog)}` : '';
    return note(`${id} gave ${formatBacklog({ amount: records, unit: 'records' })} (${formatBytes(bytes)})${left}.`);
  });
  if (taskCount === 0) return [...inputs, note('Nothing could change, so no task ran.')];
  const slowest = Math.max(1, ...tasks.map(({ duration }) => duration));
  const rows = tasks
    .toSorted(inPlanOrder)
    .map(({ name, partitions, duration, attempts, error }) => [
      html('span', {}, name, error !== undefined && html('pre', { class: 'bad' }, error)),
      partitions ? [...new Set([partitions[0], partitions[1] - 1])].join('–') : 'all',
      bar(duration / slowest, formatDuration(duration)),
      flagged(attempts - 1),
    ]);
  const rest = taskCount > tasks.length ? [note(`And ${formatCount(taskCount - tasks.length)} more tasks.`)] : [];
  return [...inputs, table(['Task', 'Partitions', 'Time', 'Retries'], rows), ...rest];
}

function inPlanOrder(a: TaskInfo, b: TaskInfo): number {
  return a.stages[0]! - b.stages[0]! || (a.partitions?.[0] ?? 0) - (b.partitions?.[0] ?? 0);
}
