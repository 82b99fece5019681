/** Quantities in words, for the terminal and the dashboard. It runs in a browser too. */
import type { Backlog } from '../storage/records.ts';

/** Three digits are enough to read. */
function rounded(amount: number): string {
  return String(amount >= 100 ? Math.round(amount) : Number(amount.toPrecision(3)));
}

export function formatCount(count: number): string {
  return count >= 100 ? Math.round(count).toLocaleString('en-US') : rounded(count);
}

export function formatDuration(ms: number): string {
  if (ms < 999.5) return `${ms < 10 ? Number(ms.toFixed(1)) : Math.round(ms)} ms`;
  if (ms < 120_000) return `${rounded(ms / 1000)} s`;
  if (ms < 7_200_000) return `${rounded(ms / 60_000)} min`;
  return ms < 172_800_000 ? `${rounded(ms / 3_600_000)} h` : `${rounded(ms / 86_400_000)} days`;
}

/** A watermark's distance from the clock. */
export function formatBehind(ms: number | undefined): string {
  if (ms === undefined) return '-';
  return ms < 0 ? `${formatDuration(-ms)} ahead` : formatDuration(ms);
}

export function formatBytes(bytes: number): string {
  const units = ['B', 'KB', 'MB', 'GB', 'TB'];
  let step = 0;
  while (bytes / 1000 ** step >= 999.5 && step < units.length - 1) step++;
  return `${rounded(bytes / 1000 ** step)} ${units[step]}`;
}

export function formatAmount(count: number, plural: string): string {
  return `${formatCount(count)} ${count === 1 ? plural.replace(/s$/, '') : plural}`;
}

export function formatBacklog({ amount, unit }: Backlog): string {
  if (unit === 'bytes') return formatBytes(amount);
  return unit === 'milliseconds' ? formatDuration(amount) : formatAmount(amount, unit);
}

/** A source's lag. A queue's length is as of now, and so is preferred to what the latest cut left. */
export function formatWaiting({ backlog, queued }: { backlog?: Backlog; queued?: number }): string {
  const waiting = queued === undefined ? backlog : { amount: queued, unit: 'messages' as const };
  return waiting?.amount ? formatBacklog(waiting) : 'nothing';
}

export function formatDollars(dollars: number): string {
  return `$${dollars.toLocaleString('en-US', { minimumFractionDigits: 2, maximumFractionDigits: 2 })}`;
}
