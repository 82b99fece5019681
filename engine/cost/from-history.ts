/** A rough estimate from the history, which has each batch's sizes and times but not its requests. */
import { MESSAGES_PER_REQUEST } from '../aws/limits.ts';
import { isDue, type Pipeline } from '../plan/graph.ts';
import { PRODUCER_DEFAULTS } from '../connectors/queues/producer.ts';
import type { BatchInfo } from '../storage/records.ts';
import { LATENCY_MS, RECEIVER_BLOCK_MS } from './assumptions.ts';
import { type Estimate, MONTH_MS, priceMonth, Usage } from './prices.ts';
import { defaultSchedulerMemory, fixedUsage } from './fixed-usage.ts';
import { queueUnits, writeUnits } from './units.ts';

/** A block's message, compressed and in base64, as a share of its records' bytes. */
const MESSAGE_SHARE = 0.6;
const EMPTY_RECEIVES = 2;
const LARGEST_ITEM_BYTES = 4096;

/** `ranOn`: the times of batches that ran on this machine lack AWS's latencies, which are then added. */
export function runningEstimate(
  pipeline: Pipeline,
  batches: readonly BatchInfo[],
  ranOn: 'aws' | 'this machine',
): Estimate | undefined {
  if (batches.length === 0) return undefined;
  const month = fixedUsage(pipeline, { hasDeadLetters: batches.some(({ deadLetters }) => deadLetters > 0) });
  const timesAMonth = MONTH_MS / pipeline.batchInterval / batches.length;
  for (const batch of batches) month.addAll(usageOf(pipeline, batch, ranOn !== 'aws'), timesAMonth);
  month.add('objectBytes', batches.at(-1)!.stateBytes);
  return priceMonth(month, defaultSchedulerMemory(pipeline));
}

function usageOf(pipeline: Pipeline, batch: BatchInfo, addsLatency: boolean): Usage {
  const { taskCount, tasks, stateBytes, records } = batch;
  const usage = new Usage();
  // The head and the control record; then the lease, the commit, the history and, if there is work, the plan.
  usage.add('readUnits', 2);
  usage.add('writeUnits', 3 + Math.min(taskCount, 1));
  for (const source of batch.sources) addInput(usage, pipeline, source);

  const due = (kind: string) =>
    pipeline.outputs.filter(({ spec, stream }) => spec.kind === kind && isDue(stream, batch.time)).length;
  const folders = due('files') + Math.min(batch.deadLetters, 1);
  // The history does not say how many of a table's folders a batch wrote to, so it counts as one.
  const files =
    taskCount === 0 ? 0 : folders * (pipeline.partitions + 1) + due('table') * Math.min(taskCount, pipeline.partitions);
  usage.add('objectWrites', files);
  usage.add('objectReads', files);
  usage.add('writeUnits', Math.min(files, 1));
  if (stateBytes > 0 || files > 0) addBlobs(usage, taskCount, stateBytes > 0 ? stateBytes : records);

  const taskTime = (tasks.reduce((sum, { duration }) => sum + duration, 0) * taskCount) / Math.max(tasks.length, 1);
  const taskLatency = LATENCY_MS.objectRead + LATENCY_MS.objectWrite;
  usage.add('invocations', taskCount);
  usage.add('computeMs', taskTime + (addsLatency ? taskCount * taskLatency : 0));
  usage.add('schedulerMs', batch.processingTime + (addsLatency ? latencyOf(usage) : 0));
  return usage;
}

function addInput(usage: Usage, pipeline: Pipeline, { id, records, bytes }: BatchInfo['sources'][number]): void {
  const { needs, receive } = pipeline.sources.get(id) ?? {};
  if (needs?.queue || needs?.existingQueue) usage.add('queueReceives', EMPTY_RECEIVES);
  if (records === 0) return;
  usage.add('objectReads');
  if (needs?.folders) return addBlobs(usage, 1, 0);

  const carried = bytes * MESSAGE_SHARE;
  addBlobs(usage, 1, carried);
  if (!needs?.queue && !needs?.existingQueue) return;
  const blocks = Math.min(records, pipeline.batchInterval / (receive ? RECEIVER_BLOCK_MS : PRODUCER_DEFAULTS.linger));
  const requests = Math.ceil(blocks / MESSAGES_PER_REQUEST);
  usage.add('queueSends', Math.max(blocks, queueUnits(carried)));
  usage.add('queueReceives', Math.max(requests, queueUnits(carried)));
  usage.add('queueDeletes', requests);
}

/** A small blob is an item, which is written and later deleted. */
function addBlobs(usage: Usage, count: number, bytes: number): void {
  if (bytes > LARGEST_ITEM_BYTES) usage.add('objectWrites', count);
  else usage.add('writeUnits', 2 * count * writeUnits(bytes));
}

/** As if the requests came one after another. */
function latencyOf(usage: Usage): number {
  return (
    usage.of('writeUnits') * LATENCY_MS.table +
    (EMPTY_RECEIVES + usage.of('queueDeletes')) * LATENCY_MS.queue +
    usage.of('objectWrites') * LATENCY_MS.objectWrite +
    usage.of('objectReads') * LATENCY_MS.objectRead +
    usage.of('invocations') * LATENCY_MS.invoke
  );
}
