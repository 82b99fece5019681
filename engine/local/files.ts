import { realpathSync } from 'node:fs';
import { link, realpath, rename, stat, unlink } from 'node:fs/promises';
import { basename, dirname, join, resolve, sep } from 'node:path';
import { mapConcurrently, prefetched } from '../concurrently.ts';
import { ObjectGoneError } from '../storage/ports.ts';
import type {
  ListOptions,
  Log,
  ObjectInfo,
  ObjectStore,
  ObjectWriter,
  ReadRange,
  WriteOptions,
} from '../storage/ports.ts';
import { codeOf, diskFailure, unlessAbsent } from './disk-errors.ts';
import { discard, FileWriter, fill, inFolder, isTemporary, sweep, temporaryIn } from './durable-files.ts';
import { syncFile, syncFolder, writeInPlace } from './durable-files.ts';
import { FolderNames } from './folder-names.ts';
import { inodeOf, readFileRange, versionOf } from './read-file.ts';

const CONCURRENT_CALLS = 32;

export interface FileOptions {
  /** The folder of the engine's own files. */
  root: string;
  /** Nothing is changed, and so nothing is swept. */
  readOnly: boolean;
  log: Log;
}

export class FileObjects implements ObjectStore {
  readonly #options: FileOptions;
  readonly #workingDirectory = process.cwd();
  readonly #names = new FolderNames();
  readonly #warnedOf = new Set<string>();

  constructor(options: FileOptions) {
    this.#options = options;
  }

  async put(path: string, bytes: Uint8Array, options?: WriteOptions): Promise<void> {
    if (options?.isUnannounced) await writeInPlace(this.#resolve(path), bytes, options);
    else await fill(this.create(path, options), [bytes]);
  }

  create(path: string, options?: WriteOptions): ObjectWriter {
    const file = this.#resolve(path);
    return new FileWriter(file, { ...options, tidy: !this.#isOurs(file) });
  }

  async *read(path: string, range: ReadRange = {}): AsyncGenerator<Uint8Array> {
    try {
      yield* readFileRange(this.#resolve(path), path, range);
    } catch (error) {
      throw this.#readFailure('read', path, error);
    }
  }

  async stat(path: string): Promise<ObjectInfo | undefined> {
    try {
      const stats = await stat(this.#resolve(path), { bigint: true }).catch(unlessAbsent);
      if (!stats?.isFile()) return undefined;
      const [size, modifiedAt, changedAt] = [Number(stats.size), Number(stats.mtimeMs), Number(stats.ctimeMs)];
      return { path, size, version: versionOf(stats), modifiedAt, changedAt, inode: inodeOf(stats) };
    } catch (error) {
      throw this.#readFailure('read', path, error);
    }
  }

  /** Links to folders are not followed: they could loop, or show one file under two names. */
  async *list(folder: string, options?: ListOptions): AsyncGenerator<ObjectInfo> {
    const directory = this.#resolve(folder);
    const after = options?.after?.startsWith(folder) ? options.after.slice(folder.length) : '';
    const look = async (name: string) => (name.endsWith('/') ? undefined : this.stat(folder + name));
    try {
      for await (const window of this.#names.windows(directory, after)) {
        if (this.#isOurs(directory) && !this.#options.readOnly) await sweep(directory, window.filter(isTemporary));
        const names = window.filter((name) => !isTemporary(name));
        for await (const [name, info] of prefetched(names, CONCURRENT_CALLS, look)) {
          if (info) yield info;
          else if (name.endsWith('/')) {
            if (options?.recursive && !options.skip?.(folder + name)) yield* this.list(folder + name, options);
          } else if (name.includes('\uFFFD')) this.#warnOfName(join(directory, name));
        }
      }
    } catch (error) {
      throw this.#readFailure('list', folder, error);
    }
  }

  async copy(from: string, to: string, options?: WriteOptions): Promise<void> {
    const target = this.#resolve(to);
    if (!(await this.stat(from))) throw new ObjectGoneError(from, 'missing');
    // A link fails across devices, and on some file systems. Any other fault shows again in the plain copy.
    if (!(await tryLink(this.#resolve(from), target, options))) return fill(this.create(to, options), this.read(from));
    if (!this.#isOurs(target)) await sweep(dirname(target));
    await syncFolder(dirname(target)).catch((error: unknown) => Promise.reject(diskFailure(`write ${target}`, error)));
  }

  async delete(paths: readonly string[]): Promise<void> {
    await mapConcurrently(paths, CONCURRENT_CALLS, async (path) => {
      const file = this.#resolve(path);
      await unlink(file)
        .catch(unlessAbsent)
        .catch((error: unknown) => Promise.reject(diskFailure(`delete ${file}`, error)));
    });
  }

  resolve(path: string): string {
    const real = withLinksFollowed(this.#resolve(path)).replaceAll(sep, '/');
    return `file:${path === '' || path.endsWith('/') ? real.replace(/\/?$/, '/') : real}`;
  }

  #resolve(path: string): string {
    return resolve(this.#workingDirectory, path);
  }

  /** Our own folders are swept when they are listed. A user's is swept when it is written to. */
  #isOurs(file: string): boolean {
    return (file + sep).startsWith(this.#options.root + sep);
  }

  #readFailure(verb: string, path: string, error: unknown): Error {
    const file = this.#resolve(path);
    return diskFailure(`${verb} ${file}`, error, this.#isOurs(file) ? 'storage' : 'input');
  }

  #warnOfName(file: string): void {
    if (this.#warnedOf.has(file)) return;
    this.#warnedOf.add(file);
    this.#options.log.warn(`${file} is left out, because its name is not valid UTF-8. Rename it.`);
  }
}

/** As far as the path exists. It also gives each name the case that it has on disk. */
function withLinksFollowed(path: string): string {
  try {
    return realpathSync.native(path);
  } catch {
    return dirname(path) === path ? path : join(withLinksFollowed(dirname(path)), basename(path));
  }
}

async function tryLink(source: string, target: string, options?: WriteOptions): Promise<boolean> {
  try {
    const file = await realpath(source);
    // It may have been written as scratch.
    await syncFile(file);
    await inFolder(dirname(target), () => link(file, target)).catch((error: unknown) => {
      if (codeOf(error) !== 'EEXIST' || options?.ifAbsent) throw error;
      return replaceByLink(file, target);
    });
    return true;
  } catch {
    return false;
  }
}

async function replaceByLink(file: string, target: string): Promise<void> {
  const temporary = temporaryIn(dirname(target));
  await link(file, temporary);
  // Renaming one link of a file onto another does nothing, and leaves both.
  await rename(temporary, target).finally(() => discard(temporary));
}
