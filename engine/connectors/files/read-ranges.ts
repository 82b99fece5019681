import { prefetched } from '../../concurrently.ts';
import { MillraceError } from '../../errors.ts';
import { ObjectGoneError } from '../../storage/ports.ts';
import type { ReadContext } from '../../contract/source.ts';
import { findRotated } from './rotation.ts';
import type { FileRange, Reading } from './splits.ts';
import { StoredFile } from './stored-file.ts';

const CONCURRENT_REQUESTS = 16;

/** `contextOf` gives the context for each file's records. */
export async function readRanges<T>(
  ranges: readonly FileRange[],
  { format, maxDecompressedBytes }: Reading<T>,
  context: ReadContext<T>,
  contextOf: (path: string) => ReadContext<T> = () => context,
) {
  const { objects } = context.ports;
  /** A log may have been rotated since the batch was planned. */
  const relocate = async (range: FileRange, error: unknown) => {
    const file = error instanceof ObjectGoneError && (await findRotated(objects, range, maxDecompressedBytes));
    if (file) return file;
    throw error;
  };
  const begin = async (range: FileRange) => {
    const file = new StoredFile(objects, range, maxDecompressedBytes);
    return file.isCompressed().then(
      () => file,
      (error: unknown) => relocate(range, error),
    );
  };
  for await (const [range, file] of prefetched(ranges, CONCURRENT_REQUESTS, begin)) {
    try {
      await (await format.open(file)).read(range.start, range.end, contextOf(range.path));
      await file.checkUnchanged();
    } catch (error) {
      await relocate(range, error);
      throw new MillraceError('transient', `${range.path} was rotated while it was being read.`);
    }
  }
}
