import type { BatchInfo } from '../storage/records.ts';

export interface ReceiverInfo {
  sourceId: string;
  message?: string;
}

/** Hears of a pipeline's progress, in the process that schedules it. Nothing waits for it, and its errors are logged. */
export interface StreamingListener {
  onStreamingStarted?(info: { time: number }): unknown;
  /** The batch's input has been fixed. A batch that is tried again is submitted only once. */
  onBatchSubmitted?(info: { time: number }): unknown;
  /** A try at the batch has begun. */
  onBatchStarted?(info: { time: number }): unknown;
  /** The batch has committed, and its files are published. */
  onBatchCompleted?(info: BatchInfo): unknown;
  /** A try has failed. The batch will be tried again before any later one. */
  onBatchFailed?(info: { time: number; error: Error }): unknown;
  onReceiverStarted?(info: ReceiverInfo): unknown;
  onReceiverError?(info: ReceiverInfo): unknown;
  onReceiverStopped?(info: ReceiverInfo): unknown;
}
