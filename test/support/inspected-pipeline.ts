// A pipeline with state, for the tests of what operators see and do.
import { sourceStream } from '../../engine/api/sources.ts';
import type { StreamingContextOptions } from '../../engine/api/settings.ts';
import { StreamingContext } from '../../engine/context.ts';
import { Harness, type HarnessOptions } from '../../engine/testing/harness.ts';
import { scriptedSource } from '../../engine/testing/scripted-source.ts';
import { onTestFinished } from 'vitest';

export interface TotalsOptions extends Partial<StreamingContextOptions> {
  /** One state operator for each. */
  ids?: string[];
}

/** Counts each key of `batches`, and throws on the key `bad`. */
export function totals(batches: unknown[][], { ids = ['totals'], ...options }: TotalsOptions = {}): StreamingContext {
  const ssc = new StreamingContext({ name: 'test', batchInterval: 1000, partitions: 4, ...options });
  const pairs = sourceStream(ssc.graph, scriptedSource(batches), 'words').map((key) => {
    if (key === 'bad') throw new Error('a bad word');
    return [key, 1];
  });
  for (const id of ids) {
    pairs.updateStateByKey((ones, total = 0) => total + ones.length, { id }).saveAsTextFiles(`out/${id}`);
  }
  return ssc;
}

export async function started(ssc: StreamingContext, options?: HarnessOptions): Promise<Harness> {
  const harness = new Harness(options);
  onTestFinished(() => harness.close());
  await harness.load(ssc);
  return harness;
}

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
