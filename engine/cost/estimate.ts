/** The monthly cost of a pipeline on AWS, from a metered run on sample input. */
import { seconds } from '../api/durations.ts';
import { MillraceError, usageError } from '../errors.ts';
import { BlockSource } from '../connectors/queues/source.ts';
import { formatCount, formatDuration } from '../inspect/units.ts';
import { eventSlides, type Pipeline } from '../plan/graph.ts';
import type { ObjectStore } from '../storage/ports.ts';
import type { BatchInfo } from '../storage/records.ts';
import { EVENT_TIME_NOTE } from './event-times.ts';
import type { Sample } from './feed.ts';
import { feedFor } from './feeds.ts';
import { type Estimate, MONTH_MS, priceMonth, Usage } from './prices.ts';
import { planRun } from './run-length.ts';
import { simulate, withStandIns } from './simulate.ts';
import { sinkNotes } from './sinks.ts';
import { defaultSchedulerMemory, readsFileEvents, fixedUsage } from './fixed-usage.ts';

export interface CostOptions {
  /** By source id. A source with none is idle. */
  samples?: ReadonlyMap<string, Sample>;
  /** Records a second into each source that has a sample. */
  rate?: number;
  /** Whether `foreachRDD` and `foreachPartition` callbacks, and sinks with no `estimate`, are called, with whatever effects they have. */
  runCallbacks?: boolean;
  /** Whether each record of an `sqsStream` is a message of its own, and not part of a producer's block. */
  plainMessages?: boolean;
  /** In MB. By default, the construct's. */
  schedulerMemory?: number;
  /** Whether the construct makes its CloudWatch dashboard. */
  dashboard?: boolean;
  /** How many batches to measure. Default 100. */
  batches?: number;
  /** Where `textFile` finds its files. It is only read. */
  staticFiles?: ObjectStore;
}

export interface PipelineEstimate extends Estimate {
  /** How the input was modelled, and what is left out. */
  notes: string[];
  /** The batches that were measured. */
  batches: BatchInfo[];
}

export const DEFAULT_RATE = 1000;

export async function estimateCost(pipeline: Pipeline, options: CostOptions = {}): Promise<PipelineEstimate> {
  const { samples = new Map<string, Sample>(), rate = DEFAULT_RATE, runCallbacks = false } = options;
  const { plainMessages = false, schedulerMemory = defaultSchedulerMemory(pipeline) } = options;
  checkInput(pipeline, samples, rate);
  if (!(schedulerMemory >= 128 && schedulerMemory <= 10_240)) {
    throw usageError(`The scheduler's memory must be from 128 to 10,240 MB, not ${schedulerMemory}.`);
  }
  const feeds = new Map(
    [...pipeline.sources].map(([id, source]) => [id, feedFor(id, source, samples.get(id), plainMessages)]),
  );
  const run = planRun(pipeline, [...samples.values()], rate, options.batches);
  const { batches, usage, stored } = await withStandIns(pipeline, feeds, runCallbacks, (simulated) =>
    simulate(simulated, feeds, { samples, rate, schedulerMemory, staticFiles: options.staticFiles, ...run }),
  ).catch((error: unknown) => Promise.reject(samples.size > 0 ? blamingSample(error) : error));

  const month = fixedUsage(pipeline, { hasDeadLetters: batches.some(({ deadLetters }) => deadLetters > 0) });
  // Only the bucket of a file stream sends events, but then it sends one for every object.
  if (!readsFileEvents(pipeline)) usage.remove('objectEvents');
  month.addAll(usage, MONTH_MS / pipeline.batchInterval / batches.length);
  month.addAll(stored);
  if (options.dashboard) month.add('dashboards');

  const notes = [...feeds].map(([id, { note }]) => (samples.has(id) ? note : `${id} is idle: it has no sample.`));
  notes.push(...run.notes, ...sinkNotes(pipeline, runCallbacks), ...warnings(pipeline, batches, usage));
  if (samples.size > 0 && eventSlides(pipeline).length > 0) notes.push(EVENT_TIME_NOTE);
  const isQueue = (id: string) => {
    const source = pipeline.sources.get(id);
    return source instanceof BlockSource && !source.receive;
  };
  if (plainMessages && ![...samples.keys()].some(isQueue)) {
    notes.push('--plain-messages changed nothing, since no sqsStream has a sample.');
  }
  if (!runCallbacks && pipeline.outputs.some(({ spec }) => spec.kind.startsWith('foreach'))) {
    notes.push('The foreachRDD and foreachPartition callbacks were not called, so their time is left out.');
  }
  return { ...priceMonth(month, schedulerMemory), notes, batches };
}

function checkInput({ sources }: Pipeline, samples: ReadonlyMap<string, Sample>, rate: number): void {
  if (!(rate > 0 && rate < Infinity)) throw usageError(`The rate must be a positive number, not ${rate}.`);
  for (const [id, { records }] of samples) {
    if (!sources.has(id))
      throw usageError(`There is no source "${id}". Choose from: ${[...sources.keys()].join(', ')}.`);
    if (records.length === 0) throw usageError(`The sample for ${id} is empty. Give it some typical records.`);
  }
}

function blamingSample(error: unknown): unknown {
  if (!(error instanceof MillraceError) || !['callback', 'input'].includes(error.kind)) return error;
  const context =
    'This was a simulated batch, whose input is the sample, repeated. A file named sample-… is made of it.';
  return new MillraceError(error.kind, `${error.message}\n${context}`, { cause: error.cause });
}

function warnings({ batchInterval }: Pipeline, batches: BatchInfo[], usage: Usage): string[] {
  const duration = usage.of('schedulerMs') / batches.length;
  const last = batches.at(-1)!;
  const notes = last.sources
    .filter(({ backlog }) => backlog)
    .map(
      ({ id, records }) =>
        `${id} falls behind, taking ${formatCount(records)} records a batch. The rest is not priced.`,
    );
  const total = (field: 'records' | 'deadLetters') => batches.reduce((sum, batch) => sum + batch[field], 0);
  if (total('deadLetters') > 0) {
    notes.push(
      `${formatCount(total('records'))} records gave ${formatCount(total('deadLetters'))} dead letters, which are priced ` +
        'in place of their results. Check that the sample is typical.',
    );
  }
  if (batchInterval < seconds(1)) notes.push('An interval under 1 s cannot be deployed.');
  if (duration > batchInterval) {
    notes.push(
      `A batch would take about ${formatDuration(duration)}, so fewer and larger ones would run than are priced.`,
    );
  }
  if (last.stateBytes > 1.5 * batches[0]!.stateBytes) notes.push('State was still growing, and will cost more later.');
  return notes;
}
