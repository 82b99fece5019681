import uPlot from 'uplot';
import type { Status } from '../../../engine/inspect/status.ts';
import { formatBytes, formatCount, formatDuration } from '../../../engine/inspect/units.ts';
import { byId, html, setText } from './dom.ts';
import { inputRates, mean } from './rates.ts';
import { formatTime } from './times.ts';

interface Measure {
  title: string;
  values(status: Status): number[];
  format: (value: number) => string;
  /** How high the axis reaches for a series of zeros, which would otherwise be drawn against fractions. */
  idleTop: number;
  /** Above the batch interval, it shows a pipeline that cannot keep up. */
  isAgainstInterval?: boolean;
}

const MEASURES: Measure[] = [
  { title: 'Input rate', values: inputRates, format: (rate) => `${formatCount(rate)}/s`, idleTop: 2 },
  {
    title: 'Scheduling delay',
    values: ({ batches }) => batches.map((batch) => batch.schedulingDelay),
    format: formatDuration,
    idleTop: 10,
  },
  {
    title: 'Processing time',
    values: ({ batches }) => batches.map((batch) => batch.processingTime),
    format: formatDuration,
    idleTop: 10,
    isAgainstInterval: true,
  },
  {
    title: 'State size',
    values: ({ batches }) => batches.map((batch) => batch.stateBytes),
    format: formatBytes,
    idleTop: 1000,
  },
];

const HEIGHT = 150;
const FONT = '11px system-ui, sans-serif';

/** Read at each drawing, so that a change of theme needs only a redraw. */
const colour = (name: string) => () => getComputedStyle(document.body).getPropertyValue(`--${name}`);

class Chart {
  readonly #measure: Measure;
  readonly #caption = html('span', {});
  readonly #area = html('div', { class: 'plot', role: 'img' });
  readonly #plot: uPlot;
  #summary = '';

  constructor(measure: Measure) {
    this.#measure = measure;
    byId('charts').append(html('section', {}, html('h2', {}, measure.title, this.#caption), this.#area));
    this.#plot = new uPlot(this.#options(), measure.isAgainstInterval ? [[], [], []] : [[], []], this.#area);
    new ResizeObserver(() => this.#plot.setSize({ width: this.#area.clientWidth, height: HEIGHT })).observe(this.#area);
    matchMedia('(prefers-color-scheme: dark)').addEventListener('change', () => this.#plot.redraw());
  }

  update(status: Status): void {
    const { title, format, isAgainstInterval } = this.#measure;
    const values = this.#measure.values(status);
    const times = status.batches.map(({ time }) => time);
    const limit = isAgainstInterval ? [times.map(() => status.batchInterval)] : [];
    this.#summary = values.length > 0 ? `mean ${format(mean(values))} · peak ${format(Math.max(...values))}` : '';
    this.#area.classList.toggle('empty', values.length === 0);
    this.#area.ariaLabel = `${title}: ${this.#summary || 'no batches yet'}`;
    this.#plot.setData([times, values, ...limit]);
    this.#describe();
  }

  /** The value under the pointer, or else the summary. */
  #describe(): void {
    const { cursor, data } = this.#plot;
    const [time, value] = [0, 1].map((series) => data[series]?.[cursor.idx ?? -1]);
    const isPointedAt = typeof time === 'number' && typeof value === 'number';
    setText(this.#caption, isPointedAt ? `${formatTime(time)} · ${this.#measure.format(value)}` : this.#summary);
  }

  #options(): uPlot.Options {
    const { format, idleTop, isAgainstInterval } = this.#measure;
    const axis = { stroke: colour('muted'), font: FONT, ticks: { show: false } };
    const points = { show: (plot: uPlot) => plot.data[0].length < 3 };
    const interval = { stroke: colour('warn'), dash: [5, 4], width: 1.5, points: { show: false } };
    return {
      width: this.#area.clientWidth,
      height: HEIGHT,
      ms: 1,
      padding: [8, 28, 0, 0],
      legend: { show: false },
      cursor: { y: false, drag: { x: false, y: false }, sync: { key: 'batches' } },
      scales: {
        x: { range: (_, min, max) => (min === max ? [min - 5000, max + 5000] : [min, max]) },
        y: { range: (_, __, max) => [0, (max > 0 ? max : idleTop) * 1.12] },
      },
      axes: [
        { ...axis, size: 24, space: 90, grid: { show: false }, values: (_, times) => times.map(formatTime) },
        {
          ...axis,
          size: 66,
          space: 32,
          grid: { stroke: colour('line'), width: 1 },
          values: (_, values) => values.map(format),
        },
      ],
      series: [
        {},
        { stroke: colour('accent'), fill: colour('accent-fill'), width: 1.5, points },
        ...(isAgainstInterval ? [interval] : []),
      ],
      hooks: { setCursor: [() => this.#describe()], draw: isAgainstInterval ? [labelInterval] : [] },
    };
  }
}

function labelInterval(plot: uPlot): void {
  const { ctx, bbox, data } = plot;
  const interval = data[2]?.[0];
  if (typeof interval !== 'number') return;
  ctx.save();
  ctx.font = `${11 * uPlot.pxRatio}px system-ui, sans-serif`;
  ctx.fillStyle = colour('warn')();
  ctx.textAlign = 'left';
  ctx.textBaseline = 'bottom';
  ctx.fillText('interval', bbox.left + 2 * uPlot.pxRatio, plot.valToPos(interval, 'y', true) - 3 * uPlot.pxRatio);
  ctx.restore();
}

const charts = MEASURES.map((measure) => new Chart(measure));

export function showCharts(status: Status): void {
  for (const chart of charts) chart.update(status);
}
