// How a file comes to appear whole, and to survive a power cut.
import { closeSync, fsync, openSync, writeFileSync } from 'node:fs';
import { type FileHandle, link, lstat, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { allEnded } from '../concurrently.ts';
import { ObjectExistsError, type ObjectWriter, type WriteOptions } from '../storage/ports.ts';
import { randomId } from '../system.ts';
import { codeOf, diskFailure } from './disk-errors.ts';

const TEMPORARY_NAME = /^\.millrace-(\d+)-[0-9a-z]+\.tmp$/;
/** Even if some process has its writer's id, a temporary that was left alone this long is abandoned. */
const MAX_IDLE_MS = 24 * 60 * 60 * 1000;

const flush = promisify(fsync);

export function temporaryIn(folder: string): string {
  return join(folder, `.millrace-${process.pid}-${randomId()}.tmp`);
}

export function isTemporary(name: string): boolean {
  return TEMPORARY_NAME.test(name);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return codeOf(error) === 'EPERM';
  }
}

/** Removes the temporaries of writers that were killed. It is only tidying, so it never fails. */
export async function sweep(folder: string, names?: string[]): Promise<void> {
  for (const name of names ?? (await readdir(folder).catch(() => []))) {
    const pid = Number(TEMPORARY_NAME.exec(name)?.[1]);
    const stats = pid ? await lstat(join(folder, name)).catch(() => {}) : undefined;
    if (!stats) continue;
    // In a container, each run has the id of the one before.
    const maxIdle = Math.min(pid === process.pid ? process.uptime() * 1000 : Infinity, MAX_IDLE_MS);
    if (!isRunning(pid) || Date.now() - stats.ctimeMs > maxIdle) await discard(join(folder, name));
  }
}

export async function discard(path: string): Promise<void> {
  await rm(path, { force: true, recursive: true }).catch(() => {});
}

export async function syncFile(path: string): Promise<void> {
  const fd = openSync(path, process.platform === 'win32' ? 'r+' : 'r');
  await flush(fd).finally(() => closeSync(fd));
}

export async function syncFolder(folder: string): Promise<void> {
  if (process.platform === 'win32') return;
  await syncFile(folder).catch((error: unknown) => {
    // Some file systems cannot sync a folder, and a folder that may be written need not be readable.
    if (!['EINVAL', 'ENOTSUP', 'EACCES'].includes(codeOf(error))) throw error;
  });
}

export async function makeFolder(folder: string): Promise<void> {
  const first = await mkdir(folder, { recursive: true });
  if (first === undefined) return;
  for (let made = folder; made.length >= first.length; made = dirname(made)) await syncFolder(dirname(made));
}

/** Makes the folder only once `work` has missed it, which is seldom. */
export async function inFolder<T>(folder: string, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (codeOf(error) !== 'ENOENT') throw error;
    await makeFolder(folder);
    return work();
  }
}

/** A rename that replaces nothing. Says whether the name was free. */
async function renameIfAbsent(from: string, to: string): Promise<boolean> {
  try {
    await link(from, to);
  } catch (error) {
    // Some file systems have no links. There, a writer that comes in between goes unnoticed.
    if (codeOf(error) === 'EEXIST' || (await lstat(to).catch(() => {}))) return false;
    await rename(from, to);
  }
  await discard(from);
  return true;
}

/** For a file that nobody looks for yet. With no rename between them, its two flushes can share a trip to the disk. */
export async function writeInPlace(file: string, bytes: Uint8Array, { scratch }: WriteOptions): Promise<void> {
  const folder = dirname(file);
  try {
    const fd = await inFolder(folder, async () => openSync(file, 'w'));
    try {
      writeFileSync(fd, bytes);
      if (!scratch) await allEnded(flush(fd), syncFolder(folder));
    } finally {
      closeSync(fd);
    }
  } catch (error) {
    await discard(file);
    throw diskFailure(`write ${file}`, error);
  }
}

interface FileWriteOptions extends WriteOptions {
  /** Sweeps the folder afterwards. */
  tidy?: boolean;
}

export class FileWriter implements ObjectWriter {
  readonly #file: string;
  readonly #folder: string;
  readonly #temporary: string;
  readonly #options: FileWriteOptions;
  #opening: Promise<FileHandle> | undefined;
  #ended = false;

  constructor(file: string, options: FileWriteOptions) {
    this.#file = file;
    this.#folder = dirname(file);
    this.#temporary = temporaryIn(this.#folder);
    this.#options = options;
  }

  write(bytes: Uint8Array): Promise<void> {
    return this.#orAbort(async (handle) => {
      for (let at = 0; at < bytes.length;) at += (await handle.write(bytes, at)).bytesWritten;
    });
  }

  close(): Promise<void> {
    const { scratch, tidy, ifAbsent } = this.#options;
    return this.#orAbort(async (handle) => {
      if (!scratch) await handle.sync();
      await handle.close();
      if (!ifAbsent) await rename(this.#temporary, this.#file);
      const isTaken = ifAbsent && !(await renameIfAbsent(this.#temporary, this.#file));
      // Also if it is taken: the writer that took it may have been killed before it removed its temporary.
      if (tidy) await sweep(this.#folder);
      if (isTaken) throw new ObjectExistsError(this.#file);
      this.#ended = true;
      if (!scratch) await syncFolder(this.#folder);
    });
  }

  async abort(): Promise<void> {
    if (this.#ended) return;
    this.#ended = true;
    await this.#opening?.then((handle) => handle.close()).catch(() => {});
    await discard(this.#temporary);
  }

  async #orAbort(work: (handle: FileHandle) => Promise<void>): Promise<void> {
    if (this.#ended) throw new Error(`The writer of ${this.#file} has ended`);
    try {
      this.#opening ??= inFolder(this.#folder, () => open(this.#temporary, 'wx'));
      await work(await this.#opening);
    } catch (error) {
      await this.abort();
      throw error instanceof ObjectExistsError ? error : diskFailure(`write ${this.#file}`, error);
    }
  }
}

/** Writes all of `chunks`, or nothing. */
export async function fill(
  writer: ObjectWriter,
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): Promise<void> {
  try {
    for await (const chunk of chunks) await writer.write(chunk);
    await writer.close();
  } catch (error) {
    await writer.abort();
    throw error;
  }
}
