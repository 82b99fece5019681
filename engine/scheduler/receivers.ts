import { type ReceiverEvent, sourceContext } from '../contract/source.ts';
import { notify } from './listeners.ts';
import type { Runtime } from './runtime.ts';

const EVENTS = { started: 'onReceiverStarted', error: 'onReceiverError', stopped: 'onReceiverStopped' } as const;

export function hasReceivers({ pipeline }: Pick<Runtime, 'pipeline'>): boolean {
  return [...pipeline.sources.values()].some((source) => source.receive);
}

/** Runs the pipeline's receivers until `signal` aborts and they have flushed. If one fails for good, all stop. */
export async function runReceivers(runtime: Pick<Runtime, 'pipeline' | 'ports'>, signal: AbortSignal): Promise<void> {
  const { pipeline, ports } = runtime;
  const failed = new AbortController();
  const report = ({ type, ...info }: ReceiverEvent) => notify(runtime, EVENTS[type], info);
  const stop = AbortSignal.any([signal, failed.signal]);
  await Promise.all(
    [...pipeline.sources].map(async ([sourceId, source]) => {
      await source
        .receive?.({ ...sourceContext(sourceId, ports), signal: stop, report })
        .catch((error: unknown) => failed.abort(error));
    }),
  );
  failed.signal.throwIfAborted();
}
