/**
 * Follows logs on disk through rotation, so that each line counts once, whatever name or form it is in by then. A
 * renamed file is known by its inode, and a copy by a checksum of what was read. The NULs that `copytruncate` leaves
 * before a writer that does not append are passed over.
 */
import { MillraceError } from '../../errors.ts';
import { COMPRESSED_NAME } from '../../formats/compression/codecs.ts';
import { ObjectGoneError, type ObjectInfo, type ObjectStore, type Ports } from '../../storage/ports.ts';
import type { FileIndex } from './file-index.ts';
import type { Scope } from './location.ts';
import { listLogs, logOf, oldestFirst, rotatedName } from './rotated-names.ts';
import { readToEnd, RotationMatch } from './rotation-match.ts';
import type { Statuses } from './statuses.ts';
import { type FileVersion, type Mark, StoredFile } from './stored-file.ts';
import type { Progress, Table } from './memory.ts';

export interface RotationSetting {
  /** What the source's path names. */
  named: Scope;
  /** That, and the files rotated from it. */
  scope: Scope;
  maxDecompressedBytes: number;
}

interface Matched {
  files: ObjectInfo[];
  /** Those of the files, and those that the log's files had. */
  paths: Set<string>;
  known: ReadonlyMap<string, Progress>;
  match: RotationMatch;
}

/** A copy that has not grown for this long is no longer being made. */
const COPYING_MS = 2000;

/** More than one rotation has steps that take any time. */
const MAX_LOOKS = 20;

const looksLikeLog = (path: string) => /log[^/]*$/i.test(path) || rotatedName(path) !== undefined;

/** Whether the file that was read under the name has left it. That may show before any report of a rotated file. */
function hasLeft(path: string, progress: Progress | undefined, file: ObjectInfo | undefined): boolean {
  if (!progress?.mark) return false;
  return file ? file.inode !== progress.inode || file.size < progress.offset : progress.isWaiting || looksLikeLog(path);
}

/** What rotation changes of a log's files, and a writer does not. */
const layoutOf = (files: readonly ObjectInfo[]) => files.map(({ path, inode }) => `${path} ${inode}`).join('\n');

export class Rotations {
  /** Logs that are about to be truncated, which would lose the lines that their copies lack. */
  readonly beingCopied = new Set<string>();
  readonly #setting: RotationSetting;
  readonly #index: FileIndex;
  readonly #logs: Table<string[]>;
  readonly #ports: Ports;

  constructor(setting: RotationSetting, index: FileIndex, logs: Table<string[]>, ports: Ports) {
    this.#setting = setting;
    this.#index = index;
    this.#logs = logs;
    this.#ports = ports;
  }

  /** Moves each file's progress to where the file is now, and adds what it has seen to `statuses`. */
  follow(statuses: Statuses, isBaseline: boolean): Promise<void> {
    return this.#follow(statuses, isBaseline).catch(tryAgainIfGone);
  }

  async #follow(statuses: Statuses, isBaseline: boolean): Promise<void> {
    const { named } = this.#setting;
    const logs = await this.#changedLogs(statuses);
    const seen = new Map([...logs].map((log) => [log, [...(this.#logs.get(log) ?? []), log]]));
    for (const path of statuses.keys()) seen.get(logOf(path))?.push(path);
    for (const [log, { files, paths, known, match }] of await this.#matchAll(seen, isBaseline)) {
      await this.#followLog(log, known, files, match);
      for (const path of paths) statuses.set(path, undefined);
      for (const file of files) statuses.set(file.path, file);
    }
    for (const path of statuses.keys()) {
      if (!this.#index.get(path) && !named.includes(path) && !logs.has(logOf(path))) statuses.delete(path);
    }
  }

  /** A log that `newFilesOnly` skips is read on from its end. To mark every file would take a read of each. */
  async markSkipped(file: ObjectInfo): Promise<void> {
    const { path } = file;
    if (!looksLikeLog(path)) return;
    const { mark } = await readToEnd(file, this.#open(file)).catch(() => ({ mark: undefined }));
    this.#index.set(path, { ...this.#index.get(path)!, mark, isIgnored: !this.#setting.named.includes(path) });
  }

  /** Those of which more has changed than that they have grown. */
  async #changedLogs(statuses: Statuses): Promise<Set<string>> {
    const index = this.#index;
    const changed = [...statuses].filter(([path, file]) => index.get(path)?.version !== file?.version || !file);
    const names = changed.map(([path]) => logOf(path));
    await Promise.all([index.load(names), this.#logs.load(names)]);
    const logs = new Set<string>();
    for (const [i, [path, file]] of changed.entries()) {
      const log = names[i]!;
      if (logs.has(log) || rotatedName(log)) continue;
      const hasRotated = this.#logs.get(log) !== undefined;
      const isChanged =
        path !== log
          ? hasRotated || (index.get(log) ?? statuses.get(log))
          : hasRotated
            ? !(await this.#hasOnlyGrown(log, file))
            : hasLeft(log, index.get(log), file);
      if (isChanged) logs.add(log);
    }
    return logs;
  }

  async #hasOnlyGrown(log: string, file: ObjectInfo | undefined): Promise<boolean> {
    const { inode, mark } = this.#index.get(log) ?? {};
    const others = this.#logs.get(log)!;
    await this.#index.load(others);
    if (!file || file.inode !== inode || others.some((path) => this.#index.get(path)?.isCopy)) return false;
    try {
      return !mark || (await this.#open(file).matchesMark(mark));
    } catch (error) {
      if (error instanceof ObjectGoneError) return false;
      throw error;
    }
  }

  /** Rotation may go on during a listing, or between that and the reads. So a match counts only if a later listing agrees. */
  async #matchAll(seen: ReadonlyMap<string, string[]>, isBaseline: boolean): Promise<Map<string, Matched>> {
    const matches = new Map<string, Matched>();
    let unsure = await this.#list(seen.keys());
    for (let looks = 1; unsure.size > 0; looks++) {
      for (const [log, files] of unsure) {
        const matched = await this.#match(log, seen.get(log)!, files, isBaseline).catch((error: unknown) => {
          if (!(error instanceof ObjectGoneError) || looks === MAX_LOOKS) throw error;
        });
        if (matched) matches.set(log, matched);
        else matches.delete(log);
      }
      const hasMoved = ([log, files]: [string, ObjectInfo[]]) =>
        !matches.has(log) || layoutOf(files) !== layoutOf(matches.get(log)!.files);
      unsure = new Map([...(await this.#list(unsure.keys()))].filter(hasMoved));
      if (looks === MAX_LOOKS && unsure.size > 0) throw new ObjectGoneError([...unsure.keys()][0]!, 'changed');
    }
    return matches;
  }

  async #list(logs: Iterable<string>): Promise<Map<string, ObjectInfo[]>> {
    const present = new Map(Array.from(logs, (log): [string, ObjectInfo[]] => [log, []]));
    for (const file of await listLogs(this.#ports.objects, new Set(present.keys()))) {
      if (this.#setting.scope.includes(file.path)) present.get(logOf(file.path))?.push(file);
    }
    return present;
  }

  async #match(log: string, seen: readonly string[], files: ObjectInfo[], isBaseline: boolean): Promise<Matched> {
    const index = this.#index;
    const paths = new Set([...seen, ...files.map(({ path }) => path)]);
    await index.load(paths);
    const known = new Map([...paths].flatMap((path) => (index.get(path) ? [[path, index.get(path)!] as const] : [])));
    const opened = new Map(files.map((info) => [info, this.#open(info)]));
    const isNamed = (path: string) => this.#setting.named.includes(path);
    const open = (info: ObjectInfo) => opened.get(info)!;
    return {
      files,
      paths,
      known,
      match: await RotationMatch.of({ log, known, present: files, open, isNamed, isBaseline }),
    };
  }

  async #followLog(log: string, known: Matched['known'], present: ObjectInfo[], match: RotationMatch): Promise<void> {
    const index = this.#index;
    const taken = new Set([...match.files.keys()].map(({ path }) => path));
    await index.retire([...known.keys()].filter((path) => taken.has(path) && !match.carried.has(path)));
    for (const path of match.carried) if (!taken.has(path)) index.forget(path);
    for (const file of [...match.files.keys()].sort(oldestFirst)) {
      const progress = match.files.get(file);
      if (progress && progress === known.get(file.path)) continue;
      index.replace(file, progress);
    }
    // The older lines go first. What is found at the start is left in order of path, as all files are.
    if (known.has(log))
      await index.observe(new Map([...match.files.keys()].map((file) => [file.path, file])), oldestFirst);
    this.#noteCopies(log, match);

    const rotated = present.map(({ path }) => path).filter((path) => path !== log);
    if (rotated.length > 0) this.#logs.set(log, rotated);
    else this.#logs.delete(log);
  }

  #noteCopies(log: string, { files, isLost }: RotationMatch): void {
    const { clock, log: messages } = this.#ports;
    if (isLost) {
      messages.warn(
        `${log} has been rotated, and the file that was being read is not beside it any more. Whatever it had gained ` +
          'is lost. Keep more rotated files, in the same folder.',
      );
    }
    for (const [{ path, modifiedAt }, progress] of files) {
      if (!progress?.isCopy || COMPRESSED_NAME.test(path)) continue;
      if (Math.abs(clock.now() - modifiedAt) < COPYING_MS) this.beingCopied.add(log);
    }
  }

  #open(info: ObjectInfo): StoredFile {
    return new StoredFile(this.#ports.objects, { ...info, mayChange: true }, this.#setting.maxDecompressedBytes);
  }
}

/** Where a file on disk is now, if it has been rotated: the very file, or a copy with what was read of it. */
export async function findRotated(
  objects: ObjectStore,
  { path, version, mark }: Omit<FileVersion, 'size'> & { mark?: Mark },
  maxDecompressedBytes: number,
): Promise<StoredFile | undefined> {
  if (!objects.resolve(path).startsWith('file:')) return undefined;
  const log = logOf(path);
  const others = (await listLogs(objects, new Set([log]))).filter((file) => file.path !== log);
  // The newest first, since an older one may begin alike.
  for (const info of others.sort(oldestFirst).reverse()) {
    const file = new StoredFile(objects, { ...info, mark }, maxDecompressedBytes);
    if (info.version === version || (mark && (await file.matchesMark(mark).catch(tryAgainIfGone)))) return file;
  }
  return undefined;
}

/** Rotation may take its next step between a look at a file and a read of it. */
function tryAgainIfGone(error: unknown): never {
  if (!(error instanceof ObjectGoneError)) throw error;
  throw new MillraceError('transient', `${error.path} was being rotated while it was looked at.`, { cause: error });
}
