import { type BigIntStats, closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { setImmediate } from 'node:timers/promises';
import { ObjectGoneError, type ReadRange } from '../storage/ports.ts';
import { unlessAbsent } from './disk-errors.ts';

const READ_BYTES = 512 * 1024;
/** Operators run fastest on chunks that stay in the processor's cache. */
const CHUNK_BYTES = 64 * 1024;

/** The change time is left out: a new hard link or mode moves it, and the content is still the same. */
export function versionOf({ ino, size, mtimeNs }: BigIntStats): string {
  return [ino, size, mtimeNs].map((part) => part.toString(36)).join('.');
}

/** Numbers are reused once a file is deleted, so the time of birth goes with it, where the disk keeps one. */
export function inodeOf({ ino, birthtimeNs, mtimeNs }: BigIntStats): string {
  return `${ino.toString(36)}.${(birthtimeNs || mtimeNs).toString(36)}`;
}

/**
 * `path` is the file as the caller named it. The calls are synchronous: the kernel reads ahead by itself, and the thread pool
 * would only take a core from another worker.
 */
export async function* readFileRange(file: string, path: string, range: ReadRange): AsyncGenerator<Uint8Array> {
  const fd = openIfThere(file);
  if (fd === undefined) throw new ObjectGoneError(path, 'missing');
  const inspect = (): BigIntStats => {
    const stats = fstatSync(fd, { bigint: true });
    if (!stats.isFile()) throw new ObjectGoneError(path, 'missing');
    if (range.version !== undefined && range.version !== versionOf(stats)) throw new ObjectGoneError(path, 'changed');
    return stats;
  };
  try {
    const end = Math.min(range.end ?? Infinity, Number(inspect().size));
    for (let at = range.start ?? 0; at < end;) {
      const block = Buffer.allocUnsafe(Math.min(READ_BYTES, end - at));
      const length = readSync(fd, block, 0, block.length, at);
      if (length === 0) throw new ObjectGoneError(path, 'changed');
      // After the read and before the yield, so that no byte of a later version gets out.
      inspect();
      for (let from = 0; from < length; from += CHUNK_BYTES)
        yield block.subarray(from, Math.min(from + CHUNK_BYTES, length));
      // Timers and signals get their turn.
      if ((at += length) < end) await setImmediate();
    }
  } finally {
    closeSync(fd);
  }
}

function openIfThere(file: string): number | undefined {
  try {
    // Opening a named pipe would otherwise wait for a writer.
    return openSync(file, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
  } catch (error) {
    return unlessAbsent(error);
  }
}
