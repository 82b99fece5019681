/** After a restore the same files may have other versions and inodes: on another disk, or in S3. They are known by path. */
import { mapConcurrently } from '../../concurrently.ts';
import type { Restored, RestoreContext } from '../../contract/source.ts';
import type { ObjectInfo, ObjectStore } from '../../storage/ports.ts';
import { type FileCursor, START } from './cursor.ts';
import { parentFolder } from './location.ts';
import type { FileRange } from './splits.ts';
import { addStatuses, filesIn, type Statuses } from './statuses.ts';
import { StoredFile } from './stored-file.ts';
import { type Progress, type Tables, tablesOf } from './memory.ts';

const FILES_AT_ONCE = 1000;
const CONCURRENT_READS = 16;
/** In one folder. Rotation replaces few files, and each is compared with every unmatched file. */
const MAX_COMPARISONS = 100_000;

export async function adoptFiles({
  sourceId,
  ports: { objects },
  cursor = START,
  memory,
  splits,
}: RestoreContext<FileCursor, FileRange[]>): Promise<Restored<FileCursor, FileRange[]>> {
  const tables = tablesOf(memory, cursor);
  const paths: string[] = [];
  for await (const [path] of tables.files.scan()) paths.push(path);
  const absent: string[] = [];
  const replaced: string[] = [];
  for (let from = 0; from < paths.length; from += FILES_AT_ONCE) {
    const statuses: Statuses = new Map();
    await addStatuses(objects, statuses, paths.slice(from, from + FILES_AT_ONCE));
    for (const [path, info] of statuses) if (!info) absent.push(path);
    await tables.files.load(statuses.keys());
    replaced.push(...(await adopt(objects, tables, filesIn(statuses))));
  }
  const others = await followRotated(objects, tables, replaced);
  for (const path of [...absent, ...others]) tables.files.set(path, { ...tables.files.get(path)!, isAwaited: true });

  const moved: (FileRange | undefined)[][] = [];
  for (const ranges of splits)
    moved.push(await mapConcurrently(ranges, CONCURRENT_READS, (range) => find(objects, range)));
  const some = (names: string[], finding: string) =>
    `${names.length} of the files that "${sourceId}" knows ${finding}, such as ${names.sort()[0]}.`;
  const warnings = [
    absent.length > 0 &&
      `${some(absent, 'are not here')} Put them in place before the pipeline runs, or leave them out for good: ` +
        'one that comes later is read again as a new file.',
    others.length > 0 &&
      `${some(others, 'have other contents here')} They will not be read. If one was rotated, the old file would be ` +
        'read again: before the pipeline runs, give the new file a new name, and the old one its name back.',
  ].filter(Boolean);
  return {
    // The events of files that arrived before the restore have been spent.
    cursor: { ...cursor, listAt: 0 },
    splits: moved.flat().includes(undefined) ? undefined : (moved as FileRange[][]),
    ...(warnings.length > 0 && { warning: warnings.join(' ') }),
  };
}

/** Gives the paths that hold some other file now. */
async function adopt(objects: ObjectStore, tables: Tables, found: ObjectInfo[]): Promise<string[]> {
  const { files, inodes } = tables;
  const changed = found.filter(({ path, version }) => files.get(path)!.version !== version);
  await inodes.load(changed.flatMap(({ path, inode }) => [inode, files.get(path)!.inode]));
  // A file that has been renamed on this very disk is followed by its inode, as after any downtime.
  const isRenamed = ({ path, inode }: ObjectInfo) => inode !== undefined && inodes.get(inode)?.includes(path) === false;
  const replaced: string[] = [];
  await mapConcurrently(
    changed.filter((info) => !isRenamed(info)),
    CONCURRENT_READS,
    async (info) => {
      const progress = files.get(info.path)!;
      if (info.inode !== undefined && info.inode === progress.inode) return;
      const verdict = await compareCopy(new StoredFile(objects, info, Infinity), info, progress);
      if (verdict === 'other') replaced.push(info.path);
      else identify(tables, info.path, info, verdict === 'same');
    },
  );
  return replaced;
}

/** Notes that `info` is the file that was known as `path`. */
function identify({ files, inodes }: Tables, path: string, { inode, version }: ObjectInfo, isSame: boolean): void {
  const { inode: former, isAwaited: _, ...rest } = files.get(path)!;
  files.set(path, { ...rest, ...(isSame && { version }), ...(inode && { inode }) });
  if (former !== undefined) inodes.delete(former);
  if (inode !== undefined) inodes.set(inode, [...(inodes.get(inode) ?? []), path]);
}

/** Looks beside each replaced file for the one that had its name, which the next cut then follows as a rename. Gives the rest. */
async function followRotated(objects: ObjectStore, tables: Tables, replaced: string[]): Promise<string[]> {
  const { files, inodes } = tables;

  const lost = new Set(replaced);
  for (const folder of new Set(replaced.map(parentFolder))) {
    const beside: ObjectInfo[] = [];
    for await (const info of objects.list(folder)) if (info.inode !== undefined) beside.push(info);
    await Promise.all([files.load(beside.map(({ path }) => path)), inodes.load(beside.map(({ inode }) => inode))]);
    const unmatched = new Set(beside.filter(({ path }) => lost.has(path) || !files.get(path)));
    const sought = replaced.filter((path) => parentFolder(path) === folder);
    const isAffordable = sought.length * unmatched.size <= MAX_COMPARISONS;
    const present = new Set(beside.map(({ inode }) => inode));
    for (const path of sought) {
      const { inode, mark, offset } = files.get(path)!;
      if (present.has(inode)) lost.delete(path);
      else if (mark && isAffordable) {
        const matching = await mapConcurrently([...unmatched], CONCURRENT_READS, async (info) =>
          (await new StoredFile(objects, info, Infinity).matchesMark(mark)) ? [info] : [],
        );
        const [rotated, rival] = matching.flat();
        if (!rotated || rival) continue;
        identify(tables, path, rotated, rotated.size === offset);
        unmatched.delete(rotated);
        lost.delete(path);
      }
    }
  }
  return [...lost];
}

/** `longer`: it begins with what was read, and the next cut goes on from there. */
export async function compareCopy(file: StoredFile, info: ObjectInfo, { offset, mark, length }: Progress) {
  if (offset === 0) return 'longer';
  if (length !== undefined && offset !== info.size) {
    if (mark && !info.archive) return (await file.matchesMark(mark)) ? 'same' : 'other';
    return offset >= length || (!info.archive && (await file.measure(length)) === length) ? 'same' : 'other';
  }
  if (mark && !info.archive && !(await file.matchesMark(mark))) return 'other';
  return info.size === offset ? 'same' : mark ? 'longer' : 'other';
}

/** The planned range in the file as it is here, if that is the same file. */
async function find(objects: ObjectStore, range: FileRange): Promise<FileRange | undefined> {
  const info = await objects.stat(range.path);
  if (info?.size !== range.size || info.archive) return undefined;
  if (range.mark && !(await new StoredFile(objects, info, Infinity).matchesMark(range.mark))) return undefined;
  return { ...range, version: info.version };
}
