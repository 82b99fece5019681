/** What a deployment uses in a month besides the work of its batches. */
import {
  ALARM_METRIC_COUNT,
  BATCH_METRICS,
  CLOCK_PERIOD,
  LOG_BYTES_PER_BATCH,
  schedulerMemoryFor,
} from '../aws/defaults.ts';
import { MESSAGES_PER_REQUEST } from '../aws/limits.ts';
import { hasWatermarks, mayHaveDeadLetters, type Pipeline } from '../plan/graph.ts';
import { EMPTY_POLLS_PER_MINUTE, LATENCY_MS } from './assumptions.ts';
import { MONTH_MS, Usage } from './prices.ts';

const LEASE_RENEWALS_PER_MINUTE = 6;

export function fixedUsage(pipeline: Pipeline, { hasDeadLetters }: { hasDeadLetters: boolean }): Usage {
  const queues = [...pipeline.sources.values()].filter(({ needs }) => needs?.queue).length;
  const month = new Usage();
  month.addAll(minuteOfTicks(pipeline.batchInterval), MONTH_MS / CLOCK_PERIOD);
  month.addAll(minuteOfReceivers(pipeline), MONTH_MS / CLOCK_PERIOD);
  month.add('metrics', BATCH_METRICS.length + Number(hasDeadLetters) + Number(hasWatermarks(pipeline)));
  // That count has one source's queue in it already.
  month.add('alarmMetrics', ALARM_METRIC_COUNT - 1 + queues + Number(mayHaveDeadLetters(pipeline)));
  return month;
}

export function defaultSchedulerMemory({ batchInterval, sources }: Pipeline): number {
  const needs = Array.from(sources.values(), (source) => source.needs);
  return schedulerMemoryFor(batchInterval, needs);
}

export function readsFileEvents({ sources }: Pipeline): boolean {
  return [...sources.values()].some(({ needs }) => needs?.queue === 'file-events');
}

function minuteOfTicks(batchInterval: number): Usage {
  const batches = CLOCK_PERIOD / batchInterval;
  // One more than the batches, which as a rule finds nothing due.
  const ticks = batches + 1;
  const minute = new Usage();
  minute.add('firings');
  minute.add('clockMs', LATENCY_MS.queue);
  minute.add('invocations', 1 + ticks);
  minute.add('tickRequests', Math.ceil(ticks / MESSAGES_PER_REQUEST) + 2 * ticks + EMPTY_POLLS_PER_MINUTE);
  minute.add('readUnits', 2);
  minute.add('schedulerMs', LATENCY_MS.table);
  minute.add('logBytes', batches * LOG_BYTES_PER_BATCH);
  return minute;
}

/** One function runs all the receivers, all the time. Each minute another finds their leases taken. */
function minuteOfReceivers({ sources }: Pipeline): Usage {
  const receivers = [...sources.values()].filter(({ receive }) => receive).length;
  const minute = new Usage();
  if (receivers === 0) return minute;
  minute.add('firings');
  minute.add('invocations');
  minute.add('receiverMs', CLOCK_PERIOD);
  minute.add('readUnits', receivers * (LEASE_RENEWALS_PER_MINUTE + 1));
  minute.add('writeUnits', receivers * LEASE_RENEWALS_PER_MINUTE);
  return minute;
}
