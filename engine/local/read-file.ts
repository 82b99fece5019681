import { type BigIntStats, closeSync, constants, fstatSync, openSync, read, readSync } from 'node:fs';
import { promisify } from 'node:util';
import { ObjectGoneError, type ReadRange } from '../storage/ports.ts';
import { unlessAbsent } from './disk-errors.ts';

const READ_BYTES = 512 * 1024;
/** Operators run fastest on chunks that stay in the processor's cache. */
const CHUNK_BYTES = 64 * 1024;

const readAsync = promisify(read);

/** The change time is left out: a new hard link or mode moves it, and the content is still the same. */
export function versionOf({ ino, size, mtimeNs }: BigIntStats): string {
  return [ino, size, mtimeNs].map((part) => part.toString(36)).join('.');
}

/** Numbers are reused once a file is deleted, so the time of birth goes with it, where the disk keeps one. */
export function inodeOf({ ino, birthtimeNs, mtimeNs }: BigIntStats): string {
  return `${ino.toString(36)}.${(birthtimeNs || mtimeNs).toString(36)}`;
}

/** Reads one block ahead of the caller. `path` is the file as the caller named it. */
export async function* readFileRange(file: string, path: string, range: ReadRange): AsyncGenerator<Uint8Array> {
  const fd = openIfThere(file);
  if (fd === undefined) throw new ObjectGoneError(path, 'missing');
  const inspect = (): BigIntStats => {
    const stats = fstatSync(fd, { bigint: true });
    if (!stats.isFile()) throw new ObjectGoneError(path, 'missing');
    if (range.version !== undefined && range.version !== versionOf(stats)) throw new ObjectGoneError(path, 'changed');
    return stats;
  };
  let next: Promise<Buffer> | undefined;
  try {
    const end = Math.min(range.end ?? Infinity, Number(inspect().size));
    let at = range.start ?? 0;
    for (next = readBlock(fd, at, end); next;) {
      const block = await next;
      if (block.length === 0) throw new ObjectGoneError(path, 'changed');
      // After the read and before the yield, so that no byte of a later version gets out.
      inspect();
      at += block.length;
      next = readBlock(fd, at, end);
      for (let from = 0; from < block.length; from += CHUNK_BYTES) yield block.subarray(from, from + CHUNK_BYTES);
    }
  } finally {
    // The number may be given to another file as soon as it is closed.
    await next?.catch(() => {});
    closeSync(fd);
  }
}

/** For a small file, the trips to the thread pool would cost several times what the calls do. */
function openIfThere(file: string): number | undefined {
  try {
    // Opening a named pipe would otherwise wait for a writer.
    return openSync(file, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0));
  } catch (error) {
    return unlessAbsent(error);
  }
}

function readBlock(fd: number, at: number, end: number): Promise<Buffer> | undefined {
  if (at >= end) return undefined;
  const buffer = Buffer.allocUnsafe(Math.min(READ_BYTES, end - at));
  if (buffer.length <= CHUNK_BYTES)
    return Promise.resolve(buffer.subarray(0, readSync(fd, buffer, 0, buffer.length, at)));
  const block = readAsync(fd, buffer, 0, buffer.length, at).then(({ bytesRead }) => buffer.subarray(0, bytesRead));
  // It is awaited in its turn, unless the caller stops first.
  block.catch(() => {});
  return block;
}
