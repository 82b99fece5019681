import { endsWithin } from '../concurrently.ts';
import type { StreamingListener } from '../plan/listener.ts';
import type { Ports } from '../storage/ports.ts';
import { bestEffort } from '../storage/best-effort.ts';
import type { Runtime } from './runtime.ts';

const LISTENER_GRACE_MS = 5000;
const pendingListeners = new WeakMap<Ports, Set<Promise<void>>>();

/** No batch waits for a listener. A host that is about to end does, through `awaitListeners`. */
export function notify<Event extends keyof StreamingListener>(
  { pipeline, ports }: Pick<Runtime, 'pipeline' | 'ports'>,
  event: Event,
  info: Parameters<NonNullable<StreamingListener[Event]>>[0],
): void {
  const pending = pendingListeners.get(ports) ?? new Set();
  pendingListeners.set(ports, pending);
  for (const listener of pipeline.listeners) {
    const told = bestEffort(ports, `tell a listener of ${event}`, () => listener[event]?.(info as never));
    pending.add(told);
    void told.then(() => pending.delete(told));
  }
}

/** Gives async listeners a few seconds to finish. One that hangs is waited for only once. */
export async function awaitListeners({ ports }: Pick<Runtime, 'ports'>): Promise<void> {
  const pending = [...(pendingListeners.get(ports) ?? [])];
  pendingListeners.delete(ports);
  if (pending.length === 0 || (await endsWithin(ports.clock, LISTENER_GRACE_MS, Promise.all(pending)))) return;
  ports.log.warn(`A listener has not finished after ${LISTENER_GRACE_MS / 1000} s, and is no longer waited for.`);
}
