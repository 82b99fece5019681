/** What one command leaves for the next: the emulators that were started, and what this project has deployed. */
import { mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, relative } from 'node:path';
import { messageOf, usageError } from '../../engine/errors.ts';
import { isAbsent } from '../../engine/local/disk-errors.ts';
import type { Place } from './environment.ts';

export interface EmulatedStack extends Place {
  stack: string;
}

export interface ProjectRecord {
  endpoint: string;
  /** By the `fileKey` of the pipeline that each runs. */
  stacks: Record<string, EmulatedStack>;
}

export const PROJECT_RECORD = join('.millrace', 'emulator.json');

export function fileKey(file: string): string {
  return relative('.', file);
}

/** Outside the project, so that projects share one install, and a cleaned project can still stop its emulator. */
export function cacheFolder(name: string): string {
  return join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'millrace', name);
}

export function readRecord<T>(path: string): T | undefined {
  try {
    return JSON.parse(readFileSync(path, 'utf8')) as T;
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw usageError(`Cannot read ${path} (${messageOf(error)}). Delete it, and run \`millrace emulate\` again.`);
  }
}

export function writeRecord(path: string, record: object): void {
  mkdirSync(dirname(path), { recursive: true });
  writeFileSync(`${path}.new`, `${JSON.stringify(record, null, 2)}\n`);
  renameSync(`${path}.new`, path);
}
