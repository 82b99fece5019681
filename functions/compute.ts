import { Compute } from '../engine/compute/compute.ts';
import type { StreamingContext } from '../engine/context.ts';
import { host, type HostOptions } from './host.ts';
import { type Handler, lambda } from './lambda.ts';
import type { StorageSettings } from './settings.ts';

/** The compute function: runs one task for the scheduler. */
export function computeHandler(ssc: StreamingContext, options: HostOptions<StorageSettings>): Handler<object, object> {
  const { pipeline, ports, logger } = host(ssc, options);
  const compute = new Compute(pipeline, ports);
  // Lambda parses the request and encodes the reply, while the engine deals in text.
  return lambda(logger, async (task) => JSON.parse(await compute.handle(JSON.stringify(task))) as object);
}
