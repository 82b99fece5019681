/** What the commands that operate a pipeline share. */
import { readStatus, type Status } from '../engine/inspect/status.ts';
import { isLocked } from '../engine/local/lock.ts';
import type { BatchInfo } from '../engine/storage/records.ts';
import type { TargetOptions } from './options.ts';
import { openTarget, type Target } from './target.ts';

export async function onTarget(
  file: string,
  options: TargetOptions,
  access: 'read' | 'write',
  work: (target: Target) => Promise<void>,
): Promise<void> {
  const target = await openTarget(file, options, access);
  await work(target).finally(target.close);
}

/** Only a data directory's lock can tell. */
export async function isRunningHere({ pipeline, ports, dataDir }: Target): Promise<boolean | undefined> {
  return dataDir === undefined ? undefined : isLocked(dataDir, pipeline.name, ports.table);
}

export async function statusOf(target: Target, known?: readonly BatchInfo[]): Promise<Status> {
  return readStatus(target.pipeline, target.ports, { isAlive: await isRunningHere(target), known });
}
