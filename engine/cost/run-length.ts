/** How many batches a simulation runs before it measures, and how many it measures. */
import { usageError } from '../errors.ts';
import { formatCount } from '../inspect/units.ts';
import type { Pipeline } from '../plan/graph.ts';
import type { StreamNode } from '../plan/stream-node.ts';
import type { Sample } from './feed.ts';

/** One round of the rarest regular work, which is the sweep for orphans. */
const MEASURED = 100;
const SHORTEST_WARM_UP = 10;
/** These keep a simulation to seconds. */
const MAX_BATCHES = 2000;
const MAX_RECORDS = 3_000_000;
const FEWEST_BATCHES = 4;
/** A sample that repeats within this many records compresses far better than real input would. */
const FEW_RECORDS = 1000;

export function planRun(pipeline: Pipeline, samples: readonly Sample[], rate: number, batches = MEASURED) {
  const { batchInterval, streams } = pipeline;
  const recordsPerBatch = (rate * batchInterval) / 1000;
  if (samples.length > 0 && recordsPerBatch > MAX_RECORDS) {
    throw usageError(
      `At this rate a batch has ${formatCount(recordsPerBatch)} records, and at most ${formatCount(MAX_RECORDS)} ` +
        'can be simulated. Estimate two lower rates, and extend the line.',
    );
  }
  const sizes = samples.map(({ records }) => records.length);
  // Steady: every window is full, and every key of the samples has been seen.
  const filling = samples.length === 0 ? 0 : memoryOf(pipeline) / batchInterval;
  const wantedWarmUp = Math.ceil(Math.max(SHORTEST_WARM_UP, filling, ...sizes.map((size) => size / recordsPerBatch)));
  const slide = Math.ceil(Math.max(batchInterval, ...streams.map(periodOf)) / batchInterval);
  const wantedMeasured = Math.ceil(batches / slide) * slide;

  const affordable = Math.floor(MAX_RECORDS / (recordsPerBatch * samples.length));
  const most = Math.max(FEWEST_BATCHES, Math.min(MAX_BATCHES, affordable));
  const room = Math.max(most - wantedWarmUp, Math.floor(most / 2));
  const measured = Math.min(wantedMeasured, Math.floor(room / slide) * slide || room);
  const warmUp = Math.min(wantedWarmUp, most - measured);

  const notes: string[] = [];
  if (warmUp < filling || measured < slide) {
    notes.push(`The run was cut to ${warmUp + measured} batches, too few for its windows or timeouts to settle.`);
  }
  if (sizes.some((size) => size < Math.min(FEW_RECORDS, rate))) {
    notes.push('The sample is short, so it has fewer keys and compresses better than real input.');
  }
  return { warmUp, measured, notes };
}

/** How often it gives results. A run that measured less would miss them, or count them too often. */
function periodOf({ slide, spec }: StreamNode): number {
  return Math.max(slide, (spec.kind === 'stateful' && spec.period) || 0);
}

/** For how long a record goes on mattering, through windows and timeouts. */
function memoryOf({ streams, remember }: Pipeline): number {
  const reaches = new Map<StreamNode, number>();
  for (const stream of streams) {
    const { spec, parents } = stream;
    const own = spec.kind === 'stateful' ? (spec.horizon ?? spec.mark?.delay ?? 0) : 0;
    reaches.set(stream, own + Math.max(0, ...parents.map((parent) => reaches.get(parent)!)));
  }
  return remember + Math.max(0, ...reaches.values());
}
