export { type BatchOutput, runBatches, type RunBatchesOptions } from './run-batches.ts';
