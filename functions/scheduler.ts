import { lambdaClient, lambdaInvoker } from '../engine/aws/invoker.ts';
import type { StreamingContext } from '../engine/context.ts';
import { MillraceError } from '../engine/errors.ts';
import { Scheduler, type TickStatus } from '../engine/scheduler/scheduler.ts';
import type { Clock, Invoker, Ports } from '../engine/storage/ports.ts';
import { host, type HostOptions } from './host.ts';
import { type Handler, lambda } from './lambda.ts';
import { metricsListener } from './metrics.ts';
import type { SchedulerSettings } from './settings.ts';
import { hidingAtLeast, leastHide } from './stall.ts';
import { earliness } from './ticks.ts';

export interface TickEvent {
  Records?: { body: string }[];
}

export interface TickReply {
  status: TickStatus | 'failed';
}

/** Kept after the last task's timeout, for its cold start and then to commit and publish. */
export const WIND_UP_MS = 60_000;
/** Enough to note a failure and give up the lease. */
const LAST_WORDS_MS = 15_000;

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
    givingUpAt(() => endsAt - LAST_WORDS_MS, invoker, clock),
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
  // The head records a failure and the next tick tries again, so nothing is gained by having these ticks redelivered.
  return lambda(logger, handle, { status: 'failed' });
}

/** A task's retries can outlast the invocation. Failing just before Lambda ends it leaves the reason in the head. */
function givingUpAt(limit: () => number, invoker: Invoker, clock: Clock): Invoker {
  const overdue = () =>
    new MillraceError(
      'transient',
      'A task timed out or failed until the scheduler had no time left for it. See the log of the compute function; ' +
        'raise its memory, or use more partitions or a lower maxRate.',
    );
  return {
    ...invoker,
    async invoke(request, lane) {
      const left = limit() - clock.now();
      if (left <= 0) throw overdue();
      const answered = new AbortController();
      const timeUp = clock.sleep(left, answered.signal).then(() => Promise.reject(overdue()));
      return Promise.race([invoker.invoke(request, lane), timeUp]).finally(() => answered.abort());
    },
  };
}
