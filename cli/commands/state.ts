import { usageError } from '../../engine/errors.ts';
import { type Dropped, dropStored } from '../../engine/inspect/drop.ts';
import { entryText, keysMeantBy, keysWrittenAs, orInstances } from '../../engine/inspect/state-text.ts';
import { dumpState, getState } from '../../engine/inspect/state.ts';
import { isQueueFed } from '../../engine/inspect/status.ts';
import { formatBytes } from '../../engine/inspect/units.ts';
import { INTERVAL_ID } from '../../engine/plan/compatibility.ts';
import { withClasses } from '../../engine/storage/classes.ts';
import { onTarget, printLines, whileStopped } from '../inspect.ts';
import type { TargetOptions } from '../options.ts';
import type { Target } from '../target.ts';

export interface StateOptions extends TargetOptions {
  id: string;
  jsonKey?: boolean;
}

/** Longer than the lease of a scheduler that has died. */
const LEASE_PATIENCE_MS = 45_000;

export function dump(file: string, options: StateOptions): Promise<void> {
  return onTarget(file, options, 'read', ({ ports }) =>
    withClasses('stand-ins', () => printLines(dumpState(ports, options.id), entryText)),
  );
}

export function get(file: string, key: string, options: StateOptions): Promise<void> {
  const keys = options.jsonKey ? keysWrittenAs(key) : keysMeantBy(key);
  if (keys.length === 0) throw usageError(`${key} is not JSON. Fix it, or leave --json-key out.`);
  return onTarget(file, options, 'read', async ({ pipeline, ports }) => {
    const entry = await getState(ports, options.id, orInstances(keys, pipeline.classes));
    if (!entry)
      throw usageError(`"${options.id}" has no state for the key ${key}. \`millrace state dump\` lists its keys.`);
    process.stdout.write(`${entryText(entry)}\n`);
  });
}

export function drop(file: string, options: StateOptions): Promise<void> {
  return onTarget(file, options, 'write', (target) =>
    whileStopped(target, 'dropped', async (exclusive) => {
      report(
        target,
        options.id,
        await dropStored(target.ports, options.id, { exclusive, patience: LEASE_PATIENCE_MS }),
      );
    }),
  );
}

function report({ pipeline, ports: { log } }: Target, id: string, { description, plannedBytes }: Dropped): void {
  if (id === INTERVAL_ID) return log.info('Forgot the batch interval. All state is kept.');
  const next = pipeline.shapes.has(id) ? ' It starts afresh with the next batch.' : '';
  log.info(`Dropped "${id}"${description ? ` (${description})` : ''}.${next}`);
  if (plannedBytes === 0) return;

  const source = pipeline.shapes.get(id)?.description === description ? pipeline.sources.get(id) : undefined;
  const taken = `The open batch had taken ${formatBytes(plannedBytes)} from "${id}"`;
  if (!source) log.warn(`${taken}. If those records came through a queue, they are lost.`);
  else if (isQueueFed(source)) log.warn(`${taken}. Those records had left its queue, and are lost.`);
  else log.info(`${taken}, and will commit without them.`);
}
