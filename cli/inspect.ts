/** What the commands that operate a pipeline share. */
import { once } from 'node:events';
import { usageError } from '../engine/errors.ts';
import { readStatus, type Status } from '../engine/inspect/status.ts';
import { isLocked, lockDataDirectory } from '../engine/local/lock.ts';
import { checkNeverRan } from '../engine/storage/head.ts';
import type { BatchInfo } from '../engine/storage/records.ts';
import type { TargetOptions } from './options.ts';
import { openTarget, type Target } from './target.ts';

const CHUNK_CHARACTERS = 64 * 1024;

export async function onTarget(
  file: string,
  options: TargetOptions,
  access: 'read' | 'write',
  work: (target: Target) => Promise<void>,
): Promise<void> {
  const target = await openTarget(file, options, access);
  try {
    // A reader of a stack may have no right to list.
    if (access === 'read' && target.dataDir !== undefined) await checkNeverRan(target.ports);
    await work(target);
  } finally {
    await target.close();
  }
}

/** Only a data directory's lock can tell. */
async function isRunningHere({ pipeline, ports, dataDir }: Target): Promise<boolean | undefined> {
  return dataDir === undefined ? undefined : isLocked(dataDir, pipeline.name, ports.table);
}

export function stillRunning(pipeline: string, done: string): Error {
  return usageError(`"${pipeline}" is running, so nothing was ${done}. Stop it, and try again.`);
}

/** Keeps a local pipeline from running during the work. A stack has no such lock, so `isExclusive` is false for it. */
export async function whileStopped(target: Target, done: string, work: (isExclusive: boolean) => Promise<void>) {
  const { pipeline, dataDir } = target;
  if (await isRunningHere(target)) throw stillRunning(pipeline.name, done);
  const lock = dataDir === undefined ? undefined : await lockDataDirectory(dataDir, pipeline.name);
  await work(lock !== undefined).finally(() => lock?.release());
}

export async function statusOf(target: Target, known?: readonly BatchInfo[]): Promise<Status> {
  return readStatus(target.pipeline, target.ports, { isAlive: await isRunningHere(target), known });
}

/** Writes a line for each item to standard output, no faster than that is read. */
export async function printLines<T>(items: AsyncIterable<T>, lineOf: (item: T) => string): Promise<void> {
  let chunk = '';
  for await (const item of items) {
    chunk += `${lineOf(item)}\n`;
    if (chunk.length < CHUNK_CHARACTERS) continue;
    if (!process.stdout.write(chunk)) await once(process.stdout, 'drain');
    chunk = '';
  }
  process.stdout.write(chunk);
}
