import { CLOCK_PERIOD } from '../engine/aws/defaults.ts';
import type { StreamingContext } from '../engine/context.ts';
import { runLeasedReceivers } from '../engine/scheduler/receiver-lease.ts';
import { awaitListeners } from '../engine/scheduler/listeners.ts';
import { host, type HostOptions } from './host.ts';
import { type Handler, lambda } from './lambda.ts';
import type { StorageSettings } from './settings.ts';

/** With the minute's wait before it, a shift fits into Lambda's 15. */
const SHIFT_MS = 10 * 60_000;
/** How long a receiver may take to flush and let go of its lease. */
const HANDOVER_MS = 20_000;

export interface Shift {
  /** How long to wait for the lease. */
  acquireTimeout: number;
  endsAt: number;
}

/**
 * Shifts end at fixed times, so an invocation knows from the clock alone whether it is the relief. If it is, it waits
 * for the lease. If not, it takes over only from a holder that has died, and otherwise ends at once.
 */
export function shiftAt(now: number): Shift {
  const startsAt = Math.floor((now + CLOCK_PERIOD) / SHIFT_MS) * SHIFT_MS;
  return { acquireTimeout: Math.max(0, startsAt + HANDOVER_MS - now), endsAt: startsAt + SHIFT_MS };
}

/** The receiver function. The schedule invokes it every minute, and the lease lets one invocation receive. */
export function receiverHandler(ssc: StreamingContext, options: HostOptions<StorageSettings>): Handler<object, object> {
  const { pipeline, ports, clock, logger } = host(ssc, options);
  return lambda(logger, async (_event, context) => {
    const now = clock.now();
    const { acquireTimeout, endsAt } = shiftAt(now);
    const length = Math.min(endsAt - now, context.getRemainingTimeInMillis() - HANDOVER_MS);
    const over = new AbortController();
    void clock.sleep(length, over.signal).then(() => over.abort());
    await runLeasedReceivers({ pipeline, ports }, over.signal, { acquireTimeout }).finally(() => {
      over.abort();
      return awaitListeners({ ports });
    });
    return {};
  });
}
