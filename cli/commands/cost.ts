import { Console } from 'node:console';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { DEFAULT_RATE, estimateCost, type PipelineEstimate } from '../../engine/cost/estimate.ts';
import type { Sample } from '../../engine/cost/feed.ts';
import { messageOf, usageError } from '../../engine/errors.ts';
import { formatAmount, formatBytes, formatDollars, formatDuration } from '../../engine/inspect/units.ts';
import { bundlePipeline } from '../../engine/loader/bundle.ts';
import { importPipeline } from '../../engine/loader/load.ts';
import { stderrLog } from '../../engine/local/log.ts';
import { LocalObjects } from '../../engine/local/objects.ts';
import type { Pipeline } from '../../engine/plan/graph.ts';
import { table } from '../table.ts';

export interface CostCommandOptions {
  /** Each is `FILE` or `ID=FILE`. */
  input?: string[];
  rate?: number;
  jsonRecords?: boolean;
  plainMessages?: boolean;
  schedulerMemory?: number;
  dashboard?: boolean;
  runCallbacks?: boolean;
  json?: boolean;
}

export async function cost(file: string, options: CostCommandOptions): Promise<void> {
  const { input = [], rate = DEFAULT_RATE, runCallbacks, plainMessages, schedulerMemory } = options;
  if (input.length === 0 && options.rate !== undefined) {
    throw usageError('--rate needs records to send. Give a file of typical ones with --input.');
  }
  // Standard output is kept for the estimate, whatever the pipeline's callbacks log.
  globalThis.console = new Console(process.stderr);
  const pipeline = await importPipeline(await bundlePipeline(file));
  const samples = await readSamples(pipeline, input, options.jsonRecords ?? false);
  const staticFiles = new LocalObjects({ root: process.cwd(), readOnly: true, log: stderrLog });
  const { batches, ...estimate } = await estimateCost(pipeline, {
    samples,
    rate,
    runCallbacks,
    plainMessages,
    schedulerMemory,
    dashboard: options.dashboard,
    staticFiles,
  });

  const { name, batchInterval } = pipeline;
  const load = samples.size === 0 ? 'idle' : `at ${formatAmount(rate, 'records')} a second`;
  const lines = [
    `Estimate for "${name}" on AWS, ${load}, every ${formatDuration(batchInterval)}: ${formatDollars(estimate.monthly)} a month`,
    '',
    ...table([['', 'A month', 'Cost'], ...rowsOf(estimate)]),
    '',
    ...estimate.notes.map((note) => `- ${note}`),
    `- From ${batches.length} simulated batches, with assumed latencies; ${estimate.priceBasis}. No bill has been seen.`,
    '- Retries, data transfer and what callbacks log are left out.',
  ];
  const report = { name, batchInterval, rate: samples.size === 0 ? 0 : rate, ...estimate };
  process.stdout.write(`${options.json ? JSON.stringify(report) : lines.join('\n')}\n`);
}

function rowsOf({ services }: Pick<PipelineEstimate, 'services'>): string[][] {
  const amount = (quantity: number, unit: string) =>
    unit === 'bytes' ? formatBytes(quantity) : unit === 'ms' ? formatDuration(quantity) : formatAmount(quantity, unit);
  return services.flatMap(({ service, monthly, items }) => [
    [service, '', formatDollars(monthly)],
    ...items.map((item) => [`  ${item.label}`, amount(item.quantity, item.unit), formatDollars(item.monthly)]),
  ]);
}

/** A file with no id feeds every source that has none of its own. */
async function readSamples({ sources }: Pipeline, inputs: string[], isJson: boolean): Promise<Map<string, Sample>> {
  const samples = new Map<string, Sample>();
  const shared: string[] = [];
  const ids = [...sources.keys()].join(', ');
  for (const input of inputs) {
    const id = [...sources.keys()].find((each) => input.startsWith(`${each}=`));
    if (id === undefined && input.includes('=') && !existsSync(input))
      throw usageError(`There is no file ${input}, and no source "${input.split('=')[0]}". The ids: ${ids}.`);
    if (id !== undefined && samples.has(id)) stderrLog.warn(`${id} is given two samples, and only the last is used.`);
    if (id === undefined) shared.push(input);
    else samples.set(id, await readSample(input.slice(id.length + 1), isJson));
  }
  if (shared.length > 1) {
    throw usageError(`Say which source each sample is for, as --input ID=FILE. The ids: ${ids}.`);
  }
  const sample = shared[0] === undefined ? undefined : await readSample(shared[0], isJson);
  for (const id of sources.keys()) if (sample && !samples.has(id)) samples.set(id, sample);
  return samples;
}

async function readSample(path: string, isJson: boolean): Promise<Sample> {
  try {
    const text = new TextDecoder('utf-8', { fatal: true }).decode(await readFile(path));
    const lines = text.split(/\r?\n/).filter((line) => line !== '');
    if (isJson) return { records: lines.map((line): unknown => JSON.parse(line)) };
    return /\.[ct]sv$/i.test(path) ? { header: lines[0], records: lines.slice(1) } : { records: lines };
  } catch (error) {
    throw usageError(
      `Cannot read the sample ${path}: ${messageOf(error)}. Give a UTF-8 file with one record a line: for Parquet, a JSON object.`,
    );
  }
}
