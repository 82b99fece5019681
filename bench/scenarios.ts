/** The pipeline whose cost the docs quote, and its input. */
import { createHash } from 'node:crypto';
import { seconds } from '../engine/api/durations.ts';
import { StreamingContext } from '../engine/context.ts';
import type { Pipeline } from '../engine/plan/graph.ts';

const KEYS = 1000;
const RECORD_BYTES = 100;

/** Running totals from a queue to one S3 output. */
export function totalsPipeline({ batchInterval = seconds(10), hasKeys = false } = {}): Pipeline {
  const initialState = Array.from({ length: hasKeys ? KEYS : 0 }, (_, key) => [`key-${key}`, 1000 + key] as const);
  const ssc = new StreamingContext({ name: 'totals', batchInterval });
  ssc
    .sqsStream({ id: 'events' })
    .map((line) => [line.slice(0, line.indexOf(',')), 1])
    .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals', initialState })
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
