import { afterAll, inject } from 'vitest';
import type { StreamingContextOptions } from 'millrace';
import { createDirectStream, type DirectStreamOptions, type KafkaRecord } from 'millrace/kafka';
import { WatchedPipeline } from '../../support/watched-pipeline.ts';
import { KafkaClient } from './client.ts';

export const addresses = inject('addresses');
export const kafka = new KafkaClient(addresses.plain);
afterAll(() => kafka.admin.close());

export const values = (records: KafkaRecord[]) => records.map(({ value }) => value);
export const numbered = (count: number, prefix = '') => Array.from({ length: count }, (_, i) => `${prefix}${i}`);

/** Starts a pipeline on a topic, or restarts the one given. */
export function start(
  topic: string,
  options: Partial<DirectStreamOptions> = {},
  settings: Partial<StreamingContextOptions> = {},
  pipeline = new WatchedPipeline<KafkaRecord>(),
) {
  const all = { brokers: [addresses.plain], topics: [topic], id: 'in', ...options };
  return pipeline.start((ssc) => createDirectStream(ssc, all), settings);
}
