/**
 * Works out what has become of one log's files. A rename keeps the inode. A copy, compressed or not, is known by the
 * mark of what was read, and takes over once its original has been truncated or removed.
 */
import { COMPRESSED_NAME } from '../../formats/compression/codecs.ts';
import type { ObjectInfo } from '../../storage/ports.ts';
import { oldestFirst, rotatedName } from './rotated-names.ts';
import type { StoredFile } from './stored-file.ts';
import type { Progress } from './memory.ts';

export interface LogFiles {
  log: string;
  /** As last seen, by path. */
  known: ReadonlyMap<string, Progress>;
  /** As they are now. */
  present: readonly ObjectInfo[];
  open(info: ObjectInfo): StoredFile;
  /** Whether the source's path names the file itself, and not only its log. */
  isNamed(path: string): boolean;
  /** This is the first look, so what the path does not name was rotated before the pipeline's time. */
  isBaseline: boolean;
}

export class RotationMatch {
  /** The progress of each present file that is not left to the usual rules. `undefined` makes it a new file. */
  readonly files = new Map<ObjectInfo, Progress | undefined>();
  /** The paths whose earlier progress has gone on in `files`, or is of no more use. */
  readonly carried = new Set<string>();
  /** The log was rotated, and the file that was being read is nowhere to be found. */
  isLost = false;
  readonly #facts: LogFiles;
  readonly #byPath: Map<string, ObjectInfo>;
  /** What has the log's own name now, and the progress under that name. */
  readonly #current: ObjectInfo | undefined;
  readonly #before: Progress | undefined;
  /** The rotated files that are not yet accounted for, oldest first. */
  readonly #unmatched: Set<ObjectInfo>;
  /** Of those that have been seen before, with nothing read. */
  readonly #unread = new Map<ObjectInfo, Progress>();
  /** Progress whose file is gone, or has other contents. */
  readonly #displaced = new Map<string, Progress>();
  /** Where the file that had the log's name is now. */
  #successorOfLog: ObjectInfo | undefined;

  private constructor(facts: LogFiles) {
    this.#facts = facts;
    this.#byPath = new Map(facts.present.map((file) => [file.path, file]));
    this.#current = this.#byPath.get(facts.log);
    this.#before = facts.known.get(facts.log);
    this.#unmatched = new Set(facts.present.filter((file) => file !== this.#current).sort(oldestFirst));
  }

  static async of(facts: LogFiles): Promise<RotationMatch> {
    const match = new RotationMatch(facts);
    await match.#findSameFiles();
    await match.#findCopiesInTheMaking();
    await match.#findHiddenTruncation();
    await match.#findSuccessors();
    match.#findSuccessorsOfUnread();
    await match.#restartLog(await match.#admitUnmatched());
    return match;
  }

  async #findSameFiles(): Promise<void> {
    const { log, known, present } = this.#facts;
    const byIdentity = new Map(present.flatMap((file) => [file.inode, file.version].map((key) => [key, file])));
    for (const [path, progress] of known) {
      const { inode, version, offset, mark, isCopy, isIgnored, isAwaited } = progress;
      const file = isAwaited ? this.#byPath.get(path) : (byIdentity.get(inode) ?? byIdentity.get(version));
      const isCurrent = file === this.#current;
      if (
        !file ||
        this.files.has(file) ||
        (isCurrent && mark && file.version !== version && !(await this.#matchesMark(file, progress)))
      ) {
        if (!isCopy) this.#displaced.set(path, progress);
      } else if (isCurrent) {
        this.#assign(file, isCopy || isIgnored ? undefined : progress, path);
      } else if (offset === 0 || isCopy) {
        // It may yet turn out to be a copy, or cease to be one.
        this.#unread.set(file, progress);
        this.carried.add(path);
      } else this.#assign(file, progress, path);
      if (path === log && file && !isCurrent) this.#successorOfLog = file;
    }
  }

  /** Those whose originals still have the same lines, and are read in their place. */
  async #findCopiesInTheMaking(): Promise<void> {
    const current = this.#current;
    for (const file of this.#unmatched) {
      const lengthAsCopyOf = async (original: ObjectInfo | undefined) =>
        original && original !== file ? this.#facts.open(file).lengthAsCopyOf(this.#facts.open(original)) : undefined;
      const uncompressed = this.#byPath.get(file.path.replace(COMPRESSED_NAME, ''));
      let isCopy = uncompressed !== current && (await lengthAsCopyOf(uncompressed)) !== undefined;
      if (!isCopy && current && current.inode === this.#before?.inode && isSurelyRotated(file)) {
        const length = (await lengthAsCopyOf(current)) ?? 0;
        // A log that was written after the copy, and is no longer than it, has been truncated since.
        isCopy = length > 0 && (length < current.size || current.modifiedAt <= file.changedAt!);
      }
      if (isCopy) this.#assign(file, { offset: file.size, version: file.version, inode: file.inode, isCopy });
    }
  }

  /** A truncated log may begin as it did before, with a header say. Its copy then goes on otherwise than it does. */
  async #findHiddenTruncation(): Promise<void> {
    const [current, before] = [this.#current, this.#before];
    if (!this.#isIntact || current!.version === before!.version || this.#facts.isBaseline) return;
    for (const file of this.#unmatched) {
      if (!isSurelyRotated(file) || !(await this.#matchesMark(file, before!))) continue;
      this.files.delete(current!);
      this.#displaced.set(this.#facts.log, before!);
      return;
    }
  }

  /** The oldest has the first choice, since successive files may begin alike. */
  async #findSuccessors(): Promise<void> {
    for (const { path } of [...this.#displaced.keys()].map((each) => ({ path: each })).sort(oldestFirst)) {
      const progress = this.#displaced.get(path)!;
      let successor: ObjectInfo | undefined;
      for (const file of this.#unmatched) if (!successor && (await this.#matchesMark(file, progress))) successor = file;
      // What was read may have been written after the copy was made.
      const shortCopy = progress.mark && [...this.#unmatched].find((file) => this.#unread.get(file)?.isCopy);
      if (successor) this.#assign(successor, await inherited(progress, successor, this.#facts.open(successor)), path);
      else if (shortCopy) this.#assign(shortCopy, await readToEnd(shortCopy, this.#facts.open(shortCopy)), path);
      else continue;
      this.#displaced.delete(path);
      if (path === this.#facts.log) this.#successorOfLog = successor ?? shortCopy;
    }
  }

  /** With nothing read there is no mark, and no need to know which compressed file is whose. */
  #findSuccessorsOfUnread(): void {
    for (const [path, { offset, isIgnored }] of this.#displaced) {
      const successor =
        offset === 0 && !isIgnored && [...this.#unmatched].find((file) => COMPRESSED_NAME.test(file.path));
      if (successor) this.#assign(successor, undefined, path);
    }
  }

  /** The rest are new, if the log may have been rotated. Says whether any shows that it has been. */
  async #admitUnmatched(): Promise<boolean> {
    const { isBaseline } = this.#facts;
    const hasNotRotated = this.#isIntact && this.#before!.offset > 0;
    const isOfOurTime = (file: ObjectInfo) =>
      !isBaseline || (this.#successorOfLog && oldestFirst(file, this.#successorOfLog) > 0);
    let showsRotation = false;
    for (const file of this.#unmatched) {
      const isEdited = hasNotRotated && this.#displaced.get(file.path)?.offset;
      if (isEdited) continue;
      const unread = this.#unread.get(file);
      const isWanted =
        this.#facts.isNamed(file.path) || (unread ? !unread.isIgnored : !hasNotRotated && isOfOurTime(file));
      if (isWanted) this.#assign(file, unread?.isCopy ? undefined : unread);
      else this.#assign(file, { ...(await readToEnd(file, this.#facts.open(file))), isIgnored: true });
      if (isWanted && !unread && !isBaseline && rotatedName(file.path)!.stamp) showsRotation = true;
    }
    return showsRotation;
  }

  /** With no sign of a rotation, a log that has other contents has been edited. */
  async #restartLog(showsRotation: boolean): Promise<void> {
    const { log } = this.#facts;
    const [current, displaced] = [this.#current, this.#displaced.get(log)];
    this.isLost =
      showsRotation && displaced?.mark !== undefined && !(current && (await this.#matchesMark(current, displaced)));
    if (current && !this.files.has(current) && (this.#successorOfLog ?? this.isLost))
      this.#assign(current, undefined, log);
  }

  /** Whether the log's name is still that of the file that was being read. */
  get #isIntact(): boolean {
    return this.#current !== undefined && this.#before !== undefined && this.files.get(this.#current) === this.#before;
  }

  #assign(file: ObjectInfo, progress: Progress | undefined, from?: string): void {
    this.#unmatched.delete(file);
    this.files.set(file, progress);
    if (from !== undefined) this.carried.add(from);
  }

  async #matchesMark(file: ObjectInfo, { mark }: Progress): Promise<boolean> {
    return mark !== undefined && this.#facts.open(file).matchesMark(mark);
  }
}

/** `a.gz` beside `a`, or `a.1.log` beside `a.log`, may be a file in its own right that happens to begin alike. */
function isSurelyRotated({ path }: ObjectInfo): boolean {
  const { stamp, isInside } = rotatedName(path)!;
  return stamp !== '' && !isInside;
}

/** With no version, the rest of it is looked for as in any file that has changed. */
async function inherited(
  progress: Progress,
  { inode, version, size }: ObjectInfo,
  successor: StoredFile,
): Promise<Progress> {
  const { offset, mark, isIgnored } = progress;
  const isDone = isIgnored ?? (size === offset && !(await successor.isCompressed()));
  return { offset, mark, inode, isIgnored, ...(isDone && { version }) };
}

export async function readToEnd({ size, version, inode }: ObjectInfo, file: StoredFile): Promise<Progress> {
  return {
    offset: size,
    version,
    inode,
    mark: size === 0 || (await file.isCompressed()) ? undefined : await file.markAt(size),
  };
}
