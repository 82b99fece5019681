/** The small tables: sources, stores, watermarks and cost. */
import type { Estimate } from '../../../engine/cost/prices.ts';
import type { Status } from '../../../engine/inspect/status.ts';
import { formatBehind, formatBytes, formatCount, formatDollars, formatWaiting } from '../../../engine/inspect/units.ts';
import { bar, byId, html, note, show, table } from './dom.ts';
import { inputRates, isTakingInput } from './rates.ts';
import { formatTime } from './times.ts';

export function showSources(status: Status): void {
  const rows = status.sources.map((source) => [
    html('span', { title: source.description }, source.id),
    isTakingInput(status) ? `${formatCount(inputRates(status, source.id).at(-1) ?? 0)}/s` : '–',
    source.rateLimit === undefined ? '–' : `${formatCount(source.rateLimit)}/s`,
    html('span', { class: source.backlog ? 'warn' : '' }, formatWaiting(source)),
  ]);
  show(byId('sources'), table(['Source', 'Rate', 'Limit', 'Waiting'], rows));
}

export function showStores({ stores }: Status): void {
  const rows = stores.map(({ id, kind, keys, bytes }) => [
    id,
    keys === undefined ? kind.replace('-', ' ') : formatCount(keys),
    formatBytes(bytes),
  ]);
  show(byId('stores'), rows.length > 0 ? table(['Id', 'Keys', 'Size'], rows) : note('Nothing is stored.'));
}

export function showWatermarks({ watermarks }: Status): void {
  const rows = watermarks.map(({ id, watermark, behind, heldBy, openWindows, late }) => [
    id,
    watermark === undefined ? 'none yet' : formatTime(watermark),
    formatBehind(behind),
    openWindows === undefined ? '–' : formatCount(openWindows),
    html('span', { class: late > 0 ? 'warn' : '' }, formatCount(late)),
    note(heldBy.explanation),
  ]);
  const titles = ['Operator', 'Watermark', 'Behind', 'Open windows', 'Late', 'Held back by'];
  byId('event-time').hidden = rows.length === 0;
  show(byId('watermarks'), rows.length > 0 && table(titles, rows, { class: 'prose' }));
}

export function showCost(cost: Estimate | undefined): void {
  if (!cost) return show(byId('cost'), note('It needs a batch to go by.'));
  const rows = cost.services.map(({ service, monthly }) => [
    service,
    bar(monthly / cost.monthly, formatDollars(monthly)),
  ]);
  const basis = `A rough estimate from the batches shown: ${cost.priceBasis}. For a closer one, run millrace cost.`;
  show(byId('cost'), table(['Service', 'A month'], rows), note(basis));
}
