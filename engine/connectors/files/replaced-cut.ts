/** What a cut needs to know of the one that it replaces, whose reports were acknowledged and will not come again. */
import type { ReplacedCut } from '../../contract/source.ts';
import type { ObjectInfo } from '../../storage/ports.ts';
import type { FileCursor } from './cursor.ts';
import { isWithin } from './listing.ts';
import type { FileRange } from './splits.ts';
import { LOOK_AHEAD, type Progress, type Tables, tablesOf } from './memory.ts';

/** Only a cut of format 1 can have found more, by a listing, which finds them again. */
const MAX_ARRIVALS = 20_000;

export class ReplacedFiles {
  /** The files that it had to read, whether it took them or left them waiting. */
  readonly paths: Set<string>;
  readonly #cursor: FileCursor;
  readonly #tables: Tables;

  private constructor(paths: Set<string>, cursor: FileCursor, tables: Tables) {
    this.paths = paths;
    this.#cursor = cursor;
    this.#tables = tables;
  }

  static async load(replaced: ReplacedCut<FileCursor>, committed: FileCursor): Promise<ReplacedFiles> {
    const { cursor } = replaced;
    const tables = tablesOf(await replaced.memory(), cursor);
    // Files that did not fit are put back at the front, and other arrivals go behind those that had committed.
    const front = await tables.waiting.peek(LOOK_AHEAD);
    const back = await tables.waiting.peek(MAX_ARRIVALS, Math.max(cursor.first, committed.next));
    const taken = (replaced.splits as FileRange[][]).flat().map(({ path }) => path);
    const paths = new Set([...taken, ...[...front, ...back].map(([path]) => path)]);
    await tables.files.load(paths);
    return new ReplacedFiles(paths, cursor, tables);
  }

  /** Those of its files that `newFilesOnly` had not skipped, or that an event had shown to be new after all. */
  get knownAsNew(): string[] {
    return [...this.paths].filter((path) => !this.#tables.files.get(path)?.isPassedOver);
  }

  /** Whether its listing had come as far as this path. */
  hasListed(path: string): boolean {
    return isWithin(path, this.#cursor.listing?.after);
  }

  /** Of files that no commit knows: what it stored for those that it skipped, under these names or earlier ones. */
  async skipped(files: readonly ObjectInfo[]): Promise<Map<string, Progress>> {
    const { inodes, files: known } = this.#tables;
    await inodes.load(files.map(({ inode }) => inode));
    const formerPaths = files.map(({ path, inode }) => {
      const names = (inode === undefined ? undefined : inodes.get(inode)) ?? [path];
      return names.includes(path) ? path : names[0]!;
    });
    await known.load(formerPaths);
    const skipped = new Map<string, Progress>();
    for (const [i, { path, inode }] of files.entries()) {
      const progress = this.paths.has(formerPaths[i]!) ? undefined : known.get(formerPaths[i]!);
      if (progress && progress.inode === inode && !progress.isWaiting && !progress.isArchived)
        skipped.set(path, progress);
    }
    return skipped;
  }
}
