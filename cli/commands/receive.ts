import { usageError } from '../../engine/errors.ts';
import { lockDataDirectory } from '../../engine/local/lock.ts';
import { hasReceivers, runReceivers } from '../../engine/scheduler/receivers.ts';
import { runLeasedReceivers } from '../../engine/scheduler/receiver-lease.ts';
import { awaitListeners } from '../../engine/scheduler/listeners.ts';
import { onStopRequest } from '../exit.ts';
import type { TargetOptions } from '../options.ts';
import { openTarget } from '../target.ts';

export async function receive(file: string, options: TargetOptions): Promise<void> {
  const target = await openTarget(file, options, 'write');
  const { pipeline, ports, dataDir } = target;
  try {
    if (!hasReceivers(target)) {
      throw usageError(
        `"${pipeline.name}" has no receiver to run. Only socketTextStream, socketStream and receiverStream have one.`,
      );
    }
    // A local run has receivers of its own, so here its lock is the lease. Unlike a lease, it ends with a killed holder.
    const lock = dataDir === undefined ? undefined : await lockDataDirectory(dataDir, pipeline.name);
    const stop = new AbortController();
    onStopRequest(() => stop.abort());
    ports.log.info(`Receiving for "${pipeline.name}". Ctrl-C stops.`);
    await (lock ? runReceivers : runLeasedReceivers)(target, stop.signal).finally(() => lock?.release());
  } finally {
    await awaitListeners(target);
    await target.close();
  }
}
