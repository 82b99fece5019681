/** The top of the page: how the pipeline is doing, and why. */
import type { Status } from '../../../engine/inspect/status.ts';
import { formatCount, formatDollars, formatDuration } from '../../../engine/inspect/units.ts';
import type { Overview, Whereabouts } from '../protocol.ts';
import { byId, html, setText, show } from './dom.ts';
import { inputRates, isTakingInput, mean } from './rates.ts';
import { formatTime } from './times.ts';

const RECENT_BATCHES = 10;
const ENGINE_FRAME = /\/engine\/(api|compute|connectors|formats|operators|plan|state)\/|node:/;

export function showSummary(overview: Overview): void {
  const { name, health, reason, lastError, conflicts } = overview.status;
  const word = health.replace('-', ' ');
  const { whereabouts } = overview;
  document.title = `${name}: ${word}${'stack' in whereabouts ? ` · ${whereabouts.stack}, ${whereabouts.region}` : ''}`;
  show(byId('whereabouts'), describe(whereabouts));
  setText(byId('name'), name);
  setText(byId('health'), word);
  byId('health').dataset.health = health;
  setText(byId('reason'), reason);
  show(
    byId('alerts'),
    lastError && errorAlert(lastError),
    conflicts.length > 0 && alert('This code does not fit the stored data', conflicts.join('\n')),
  );
  show(byId('figures'), ...figures(overview));
}

function describe(whereabouts: Whereabouts): HTMLElement {
  const strong = (text: string) => html('b', {}, text);
  if ('dataDir' in whereabouts) return html('span', {}, 'On this machine, in ', strong(whereabouts.dataDir));
  const { stack, region, isEmulated } = whereabouts;
  return html('span', {}, 'Stack ', strong(stack), ' in ', strong(region), isEmulated && ', on the emulator');
}

function errorAlert({ at, attempts, message, stack }: NonNullable<Status['lastError']>): HTMLElement {
  const element = alert(`Try ${attempts} failed at ${formatTime(at - (at % 1000))}`, message);
  const frames = stack?.split('\n').filter((line) => /^\s+at /.test(line) && !ENGINE_FRAME.test(line)) ?? [];
  if (frames.length > 0) element.append(html('pre', { class: 'stack' }, frames.slice(0, 3).join('\n')));
  return element;
}

function alert(title: string, text: string): HTMLElement {
  return html('div', { class: 'alert' }, html('strong', {}, title), html('pre', {}, text));
}

function figures({ status, cost }: Overview): HTMLElement[] {
  const { batches, batchInterval, committed, lag } = status;
  const recent = batches.slice(-RECENT_BATCHES);
  const load = mean(recent.map(({ processingTime }) => processingTime)) / batchInterval;
  const rate = mean(inputRates(status).slice(-RECENT_BATCHES));
  const deadLetters = batches.reduce((sum, batch) => sum + batch.deadLetters, 0);
  const last = batches.at(-1);
  const measured = (text: string) => (last ? text : '–');
  const isLive = isTakingInput(status);
  const current = (text: string) => (isLive ? measured(text) : '–');
  return [
    figure('Input', current(formatCount(rate)), isLive || !last ? 'records a second' : `none while ${status.health}`),
    figure(
      'Load',
      current(`${Math.round(load * 100)}%`),
      `of the ${formatDuration(batchInterval)} interval`,
      isLive && load > 1,
    ),
    figure('Lag', measured(formatDuration(lag)), 'since a batch fell due', lag > batchInterval),
    figure('Batches', formatCount(committed), last ? `the last at ${formatTime(last.time)}` : 'committed'),
    figure('Dead letters', measured(formatCount(deadLetters)), 'in the batches below', deadLetters > 0),
    figure('On AWS', cost ? formatDollars(cost.monthly) : '–', 'a month, estimated'),
  ];
}

function figure(name: string, value: string, unit: string, isWorrying = false): HTMLElement {
  const detail = html('dd', {}, html('b', { class: isWorrying ? 'warn' : '' }, value), unit);
  return html('div', {}, html('dt', {}, name), detail);
}
