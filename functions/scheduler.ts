import { lambdaClient, lambdaInvoker } from '../engine/aws/invoker.ts';
import type { StreamingContext } from '../engine/context.ts';
import { awaitListeners } from '../engine/scheduler/listeners.ts';
import { Scheduler, type TickStatus } from '../engine/scheduler/scheduler.ts';
import type { Ports } from '../engine/storage/ports.ts';
import { host, type HostOptions } from './host.ts';
import { type Handler, lambda } from './lambda.ts';
import { metricsListener } from './metrics.ts';
import { retryingThrottles } from './throttle-retry.ts';
import type { SchedulerSettings } from './settings.ts';
import { hidingAtLeast, leastHide } from './visibility-timeout.ts';
import { earliness } from './ticks.ts';

export interface TickEvent {
  Records?: { body: string }[];
}

export interface TickReply {
  status: TickStatus | 'failed';
}

/** Kept after the last task's timeout, for its cold start and then to commit and publish. */
const WIND_UP_MS = 60_000;
/** Enough to note a failure and give up the lease. */
const RELEASE_MS = 15_000;

/** The scheduler function: runs the batches that are due whenever ticks arrive. */
export function schedulerHandler(
  ssc: StreamingContext,
  options: HostOptions<SchedulerSettings>,
): Handler<TickEvent, TickReply> {
  const { pipeline, ports, settings, aws, clock, logger } = host(ssc, options);
  const { batchInterval } = pipeline;
  const { computeFunction: functionName, fanOut: concurrency } = settings;
  let endsAt = Infinity;

  const invoker = lambdaInvoker({ functionName, concurrency, client: lambdaClient(concurrency, aws) });
  const hide = () => (scheduler.committed ? leastHide(scheduler.committed.head, batchInterval, clock.now()) : 0);
  const queue: Ports['queue'] = (sourceId) => hidingAtLeast(ports.queue(sourceId), hide);
  const scheduler: Scheduler = new Scheduler(
    { ...pipeline, listeners: [...pipeline.listeners, metricsListener(settings.service, batchInterval)] },
    { ...ports, queue },
    retryingThrottles(invoker, ports, () => endsAt - RELEASE_MS),
  );

  const handle: Handler<TickEvent, TickReply> = async ({ Records = [] }, context) => {
    endsAt = clock.now() + context.getRemainingTimeInMillis();
    const deadline = endsAt - settings.taskTimeout - WIND_UP_MS;
    const bodies = Records.map(({ body }) => body);
    const early = earliness(bodies, clock.now());
    // A timer may fire a millisecond before the clock says so.
    if (early > 0) await clock.sleep(early + 2);
    for (;;) {
      const { status, batches } = await scheduler.tick({ deadline });
      // The ticks that came while a batch overran found the lease taken, and are spent.
      const isNextDue = clock.now() >= (batches.at(-1)?.time ?? Infinity) + batchInterval;
      if (status !== 'current' || !isNextDue || clock.now() >= deadline) return { status };
    }
  };
  // Lambda freezes whatever is still running when the handler returns.
  const handleAndNotify: typeof handle = (event, context) =>
    handle(event, context).finally(() => awaitListeners(scheduler.runtime));
  // The head records a failure and the next tick tries again, so nothing is gained by having these ticks redelivered.
  return lambda(logger, handleAndNotify, { status: 'failed' });
}
