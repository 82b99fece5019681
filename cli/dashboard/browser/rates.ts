import type { Status } from '../../../engine/inspect/status.ts';

/** Records a second in each batch, of one source or of all. After missed times, a batch holds their input too. */
export function inputRates({ batches, batchInterval }: Status, sourceId?: string): number[] {
  return batches.map((batch, index) => {
    const previous = batches[index - 1];
    const span = previous?.batch === batch.batch - 1 ? batch.time - previous.time : batchInterval;
    const records = sourceId === undefined ? batch.records : batch.sources.find(({ id }) => id === sourceId)?.records;
    return ((records ?? 0) * 1000) / span;
  });
}

/** Otherwise the rate of the last batches is history, and would pass for the present. */
export function isTakingInput({ health }: Status): boolean {
  return health === 'running' || health === 'behind';
}

export function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / Math.max(values.length, 1);
}
