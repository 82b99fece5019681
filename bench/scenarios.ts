/** The two pipelines whose cost the docs quote. */
import { createHash } from 'node:crypto';
import { seconds } from '../engine/api/durations.ts';
import { StreamingContext } from '../engine/context.ts';
import type { Pipeline } from '../engine/plan/graph.ts';
import { estimateCost, type PipelineEstimate } from '../engine/cost/estimate.ts';

const KEYS = 1000;
const RECORD_BYTES = 100;

/** Running totals from a queue to one S3 output, every 10 s. */
export function totalsPipeline(): Pipeline {
  const ssc = new StreamingContext({ name: 'totals', batchInterval: seconds(10) });
  ssc
    .sqsStream({ id: 'events' })
    .map((line) => [line.slice(0, line.indexOf(',')), 1])
    .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' })
    .saveAsTextFiles('out/totals');
  return ssc.graph.seal();
}

/** A key, then hexadecimal noise, which compresses to about half. */
export function events(count: number): string[] {
  return Array.from({ length: count }, (_, index) => {
    const noise = createHash('sha512').update(String(index)).digest('hex');
    return `key-${Number.parseInt(noise.slice(-8), 16) % KEYS},${noise}`.slice(0, RECORD_BYTES);
  });
}

/** `idle`: it has never had input. `busy`: 1,000 records a second of 100 bytes, with 1,000 keys. */
export async function priceScenarios(): Promise<Record<'idle' | 'busy', PipelineEstimate>> {
  const samples = new Map([['events', { records: events(97_000) }]]);
  return {
    idle: await estimateCost(totalsPipeline()),
    busy: await estimateCost(totalsPipeline(), { samples, rate: 1000 }),
  };
}
