import { type BigIntStats, constants, fstatSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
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

/** Reads one block ahead of the caller. `path` is the file as the caller named it. */
export async function* readFileRange(file: string, path: string, range: ReadRange): AsyncGenerator<Uint8Array> {
  // Opening a named pipe would otherwise wait for a writer.
  const handle = await open(file, constants.O_RDONLY | (constants.O_NONBLOCK ?? 0)).catch(unlessAbsent);
  if (!handle) throw new ObjectGoneError(path, 'missing');
  const inspect = (): BigIntStats => {
    const stats = fstatSync(handle.fd, { bigint: true });
    if (!stats.isFile()) throw new ObjectGoneError(path, 'missing');
    if (range.version !== undefined && range.version !== versionOf(stats)) throw new ObjectGoneError(path, 'changed');
    return stats;
  };
  try {
    const end = Math.min(range.end ?? Infinity, Number(inspect().size));
    let at = range.start ?? 0;
    for (let next = readBlock(handle, at, end); next;) {
      const block = await next;
      if (block.length === 0) throw new ObjectGoneError(path, 'changed');
      // After the read and before the yield, so that no byte of a later version gets out.
      inspect();
      at += block.length;
      next = readBlock(handle, at, end);
      for (let from = 0; from < block.length; from += CHUNK_BYTES) yield block.subarray(from, from + CHUNK_BYTES);
    }
  } finally {
    await handle.close();
  }
}

function readBlock(handle: FileHandle, at: number, end: number): Promise<Buffer> | undefined {
  if (at >= end) return undefined;
  const buffer = Buffer.allocUnsafe(Math.min(READ_BYTES, end - at));
  const block = handle.read(buffer, 0, buffer.length, at).then(({ bytesRead }) => buffer.subarray(0, bytesRead));
  // It is awaited in its turn, unless the caller stops first.
  block.catch(() => {});
  return block;
}
