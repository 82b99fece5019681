import { spawnSync, type SpawnSyncOptions } from 'node:child_process';

/** Runs a program to its end, with no shell. `output` is all that it printed, or else why it could not run. */
export function runTool(command: string, args: string[], options: SpawnSyncOptions = {}) {
  const { status, error, stdout, stderr } = spawnSync(command, args, {
    stdio: ['ignore', 'pipe', 'pipe'],
    maxBuffer: Infinity,
    ...options,
    encoding: 'utf8',
  });
  return { ok: status === 0, output: `${stdout ?? ''}${stderr ?? ''}`.trim() || (error?.message ?? '') };
}
