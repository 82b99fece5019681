/** Keeps what a source knows of each file in step with what one cut sees. It reads and writes only those files' keys. */
import type { ObjectInfo, Ports } from '../../storage/ports.ts';
import { byPath } from './location.ts';
import { addStatuses, type Statuses } from './statuses.ts';
import type { Progress, Tables } from './memory.ts';
import type { WaitingFiles } from './waiting-files.ts';

const REMEMBER_DEPARTED_MS = 24 * 60 * 60 * 1000;
/** More than a cut can add. */
const MAX_EXPIRED = 20_000;
const MAX_NAMED = 10;

export class FileIndex {
  /** The paths that this cut's pages have, or have just lost. */
  readonly listed = new Set<string>();
  readonly #tables: Tables;
  readonly #waiting: WaitingFiles;
  readonly #ports: Ports;
  readonly #now: number;
  readonly #inodeChanges: [inode: string, path: string, isThere: boolean][] = [];
  readonly #departures = new Set<string>();
  readonly #rechecks = new Set<string>();
  readonly #archived: string[] = [];

  constructor(tables: Tables, waiting: WaitingFiles, ports: Ports) {
    this.#tables = tables;
    this.#waiting = waiting;
    this.#ports = ports;
    this.#now = ports.clock.now();
  }

  load(paths: Iterable<string>): Promise<void> {
    return this.#tables.files.load(paths);
  }

  get(path: string): Progress | undefined {
    return this.#tables.files.get(path);
  }

  set(path: string, progress: Progress): void {
    const before = this.get(path);
    const isUnlisted = !this.listed.has(path) && (!before || before.isUnlisted);
    if (isUnlisted && !before) this.recheck(path);
    if (before?.inode !== progress.inode) {
      this.noteInode(before?.inode, path, false);
      this.noteInode(progress.inode, path, true);
    }
    this.#tables.files.set(path, compact({ ...progress, isUnlisted }));
  }

  recheck(path: string): void {
    this.#rechecks.add(path);
  }

  noteInode(inode: string | undefined, path: string, isThere: boolean): void {
    if (inode !== undefined) this.#inodeChanges.push([inode, path, isThere]);
  }

  /** Has a file read after all, if it was passed over (and is still of this version). */
  reconsider(path: string, version?: string): void {
    const progress = this.get(path);
    if (!progress?.isPassedOver || progress.isWaiting) return;
    if (version === undefined || version === progress.version) this.forget(path);
  }

  /** Takes a file that cannot be read now out of the line. */
  setArchived(path: string, progress: Progress): void {
    if (!progress.isArchived) this.#archived.push(path);
    this.set(path, { ...progress, isWaiting: false, isArchived: true });
  }

  /** Makes way for other files under these paths. Those that had them may yet turn up elsewhere. */
  async retire(paths: readonly string[]): Promise<void> {
    await this.#tables.departed.load(paths.map((path) => this.get(path)?.inode));
    for (const path of paths) {
      if (this.get(path)?.isWaiting) this.#warnOfRemoval(path);
      this.#depart(path);
    }
  }

  /** Gives a file the progress that it, or its original, had under another name. With none, it is new. */
  replace({ path, size }: ObjectInfo, progress: Progress | undefined): void {
    if (!progress) return this.forget(path);
    this.set(path, progress);
    if (progress.isWaiting) this.#waiting.add([path, Math.max(0, size - progress.offset)]);
  }

  /** Notes deletions and renames, and lines up the files that are new or have changed. */
  async observe(statuses: Statuses, order = byPath): Promise<void> {
    await this.#addFormerPaths(statuses);
    const { departed } = this.#tables;
    const moved = [...statuses].filter(([path, file]) => this.get(path)?.inode !== file?.inode);
    await departed.load(moved.flatMap(([path, file]) => [this.get(path)?.inode, file?.inode]));

    const changed: ObjectInfo[] = [];
    const unfinished: [path: string, inode: string | undefined][] = [];
    for (const [path, file] of statuses) {
      const progress = this.get(path);
      if (progress?.inode !== undefined && progress.inode !== file?.inode) {
        this.#depart(path);
      }
      if (!file && (progress?.isWaiting || progress?.isArchived)) unfinished.push([path, progress.inode]);
      if (!file) this.forget(path);
      else if (file.version !== progress?.version || progress.isArchived) changed.push(file);
      if (file && progress?.isUnlisted && this.listed.has(path)) this.set(path, progress);
    }
    changed.sort(order);
    // Renames come first: a rotated log leaves its name free for a new file.
    for (const file of changed) this.#followRename(file);
    for (const [path, inode] of unfinished) {
      const isRenamed = inode !== undefined && departed.get(inode) === undefined;
      if (!isRenamed) this.#warnOfRemoval(path);
    }
    for (const file of changed) this.#enqueue(file);
  }

  /** Stores what has been held back so as to load its keys together. */
  async flush(): Promise<void> {
    const { inodes, rechecks, departures, departed } = this.#tables;
    await inodes.load(this.#inodeChanges.map(([inode]) => inode));
    for (const [inode, path, isThere] of this.#inodeChanges.splice(0)) {
      const paths = (inodes.get(inode) ?? []).filter((other) => other !== path).concat(isThere ? path : []);
      if (paths.length > 0) inodes.set(inode, paths);
      else inodes.delete(inode);
    }
    await this.#expireDeparted();
    const stillGone = [...this.#departures].filter((inode) => departed.get(inode));
    await departures.push(stillGone.map((inode) => [inode, this.#now]));
    await rechecks.push([...this.#rechecks]);
    this.#warnOfArchived();
  }

  /** A cut sees only some paths, so the one that a renamed file has left may not be among them. */
  async #addFormerPaths(statuses: Statuses): Promise<void> {
    const { inodes } = this.#tables;
    for (let paths = [...statuses.keys()]; paths.length > 0;) {
      await this.load(paths);
      const arrived = paths.flatMap((path) => {
        const inode = statuses.get(path)?.inode;
        return inode === undefined || inode === this.get(path)?.inode ? [] : inode;
      });
      await inodes.load(arrived);
      const former = arrived.flatMap((inode) => inodes.get(inode) ?? []);
      paths = await addStatuses(this.#ports.objects, statuses, former);
    }
  }

  #depart(path: string): void {
    const progress = this.get(path)!;
    // One that was never read counts as new under any other name.
    if (progress.inode === undefined || progress.isCopy || progress.isIgnored) return;
    this.#tables.departed.set(progress.inode, { progress, path, at: this.#now });
    this.#departures.add(progress.inode);
  }

  #warnOfRemoval(path: string): void {
    this.#ports.log.warn(`${path} was removed before all of it had been read.`);
  }

  #followRename(file: ObjectInfo): void {
    const { path, inode } = file;
    if (inode === undefined || this.get(path)?.inode === inode) return;
    const departed = this.#tables.departed.get(inode);
    if (!departed) return;
    this.#tables.departed.delete(inode);
    const isStillThere = this.#tables.inodes.get(inode)?.includes(departed.path);
    if (isStillThere && this.get(departed.path)?.inode === inode) this.forget(departed.path);
    this.replace(file, departed.progress);
  }

  #enqueue({ path, inode, size, version, archive }: ObjectInfo): void {
    const progress = this.get(path) ?? { offset: 0, inode };
    if (progress.isWaiting || progress.isIgnored || (progress.version === version && !progress.isArchived)) return;
    // Its recheck will tell.
    if (progress.isArchived && archive === 'unknown') return;
    if (archive === 'archived') {
      if (!this.listed.has(path)) this.recheck(path);
      return this.setArchived(path, progress);
    }
    this.set(path, { ...progress, isWaiting: true, isArchived: false });
    this.#waiting.add([path, Math.max(0, size - progress.offset)]);
  }

  forget(path: string): void {
    const progress = this.get(path);
    if (!progress) return;
    this.noteInode(progress.inode, path, false);
    // If it comes back as it was, its page will look unchanged.
    if (!this.listed.has(path) && !progress.isUnlisted) this.recheck(path);
    this.#tables.files.delete(path);
  }

  async #expireDeparted(): Promise<void> {
    const { departures, departed } = this.#tables;
    const isOld = (at: number) => at < this.#now - REMEMBER_DEPARTED_MS;
    if (!(await departures.peek(1)).some(([, at]) => isOld(at))) return;
    const oldest = await departures.peek(MAX_EXPIRED);
    const firstKept = oldest.findIndex(([, at]) => !isOld(at));
    const inodes = oldest.slice(0, firstKept < 0 ? undefined : firstKept).map(([inode]) => inode);
    departures.drop(inodes.length);
    await departed.load(inodes);
    for (const inode of inodes) if (isOld(departed.get(inode)?.at ?? Infinity)) departed.delete(inode);
  }

  #warnOfArchived(): void {
    if (this.#archived.length === 0) return;
    const others = this.#archived.length - MAX_NAMED;
    const names = this.#archived.slice(0, MAX_NAMED).join(', ') + (others > 0 ? ` and ${others} more` : '');
    this.#ports.log.warn(`Archived in S3, and left unread for now: ${names}. Restore an object to have it read.`);
  }
}

/** Fields that say nothing would be stored, for every file. */
function compact(progress: Progress): Progress {
  const fields = Object.entries(progress).filter(([, value]) => value !== undefined && value !== false);
  return Object.fromEntries(fields) as Progress;
}
