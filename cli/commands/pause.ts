import { setPaused } from '../../engine/inspect/control.ts';
import { readHead } from '../../engine/storage/head.ts';
import { onTarget } from '../inspect.ts';
import type { TargetOptions } from '../options.ts';

export function pause(file: string, options: TargetOptions): Promise<void> {
  return onTarget(file, options, 'write', async ({ pipeline: { name }, ports }) => {
    const effect = 'A batch in hand is finished, and no other begins until `millrace resume`.';
    ports.log.info((await setPaused(ports, true)) ? `Paused "${name}". ${effect}` : `"${name}" was already paused.`);
    if ((await readHead(ports)).tag === undefined) {
      ports.log.warn('It has not run here yet. If it runs elsewhere, give --data-dir or --stack.');
    }
  });
}

export function resume(file: string, options: TargetOptions): Promise<void> {
  return onTarget(file, options, 'write', async ({ pipeline: { name }, ports }) => {
    ports.log.info((await setPaused(ports, false)) ? `Resumed "${name}".` : `"${name}" was not paused.`);
  });
}
