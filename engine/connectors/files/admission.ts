/** Fills one batch from the waiting files, first come first served. */
import { ObjectGoneError, type ObjectInfo } from '../../storage/ports.ts';
import type { CutContext } from '../../contract/source.ts';
import type { FileCursor, WaitingFile } from './cursor.ts';
import type { Discovery } from './discovery.ts';
import type { SizedRange, Reading } from './splits.ts';
import { nextRange, type Decision, type Allowance } from './next-range.ts';
import { SizeCheck } from './size-check.ts';
import type { Statuses } from './statuses.ts';
import { StoredFile } from './stored-file.ts';
import { LOOK_AHEAD } from './memory.ts';

export interface AdmissionSettings<T = unknown> extends Reading<T> {
  maxFilesPerBatch: number;
  settleTime?: number;
}

const SETTLE_MS = 2000;
/** Whoever starts a drain has most likely finished writing. */
const DRAIN_SETTLE_MS = 300;

interface Look {
  info: ObjectInfo;
  file: StoredFile;
  isInspected: boolean;
}

export class Admission {
  readonly taken: SizedRange[] = [];
  /** Files that wait for their writers. */
  readonly unsettled: WaitingFile[] = [];
  /** Whether files were left for lack of room. */
  isFull = false;
  readonly sizes: SizeCheck;
  readonly #discovery: Discovery;
  readonly #statuses: Statuses;
  readonly #settings: AdmissionSettings;
  readonly #context: CutContext<FileCursor>;
  readonly #allowance: Allowance;
  readonly #settleTime: number;

  constructor(discovery: Discovery, statuses: Statuses, settings: AdmissionSettings, context: CutContext<FileCursor>) {
    this.#discovery = discovery;
    this.#statuses = statuses;
    this.#settings = settings;
    this.#context = context;
    const { estimatedBytes: bytes, maxRecords: records, bytes: cap } = context.budget;
    this.#allowance = { bytes, records, whole: bytes, cap, isEmpty: true };
    this.sizes = new SizeCheck(context.cursor ?? {}, cap, context.replaces !== undefined);
    this.#settleTime = settings.settleTime ?? (context.draining ? DRAIN_SETTLE_MS : SETTLE_MS);
  }

  async fill(): Promise<void> {
    this.isFull = await this.#takeWaiting();
    for (const file of this.unsettled) this.#discovery.waiting.add(file);
  }

  async #takeWaiting(): Promise<boolean> {
    const { waiting, index } = this.#discovery;
    while (waiting.length > 0) {
      const wanted = this.#settings.maxFilesPerBatch - this.taken.length;
      if (wanted === 0) return true;
      const window = await waiting.take(Math.min(LOOK_AHEAD, wanted), wanted);
      const looks = await Promise.all(window.map(([path]) => this.#look(path)));
      for (const [i, [path]] of window.entries()) {
        if (this.#hasRoom() && (await this.#offer(window[i]!, looks[i]))) continue;
        const left = Math.max(1, (looks[i]?.info.size ?? 0) - (index.get(path)?.offset ?? 0));
        await waiting.putBack([window[i]!.with(1, left) as WaitingFile, ...window.slice(i + 1)]);
        return true;
      }
    }
    return false;
  }

  #hasRoom(): boolean {
    const { bytes, records } = this.#allowance;
    return bytes > 0 && records > 0 && this.taken.length < this.#settings.maxFilesPerBatch;
  }

  /** A file that has waited since an earlier batch may have changed. */
  async #look(path: string): Promise<Look | undefined> {
    const { objects } = this.#context.ports;
    const seen = this.#statuses.get(path);
    const info = this.#statuses.has(path) && seen?.archive !== 'unknown' ? seen : await objects.stat(path);
    if (!info) return undefined;
    // A file on disk may be growing, and what is read of it now is checked again by the task.
    const mayChange = info.inode !== undefined;
    const file = new StoredFile(objects, { ...info, mayChange }, this.#settings.maxDecompressedBytes);
    const { format } = this.#settings;
    const isInspected = !info.archive && (format.isPacked ?? this.sizes.inspects(info));
    // This fetches what `nextRange` will ask for, and the file keeps it, or the error.
    if (isInspected) await (format.isPacked ? format.open(file) : file.estimateLength()).catch(() => {});
    return { info, file, isInspected };
  }

  /** Says whether the files behind it may have their turn. */
  async #offer(waiting: WaitingFile, look: Look | undefined, mayWait = this.#context.draining): Promise<boolean> {
    const [path, bytes, place = this.#context.cursor?.first ?? 0] = waiting;
    const { index } = this.#discovery;
    if (!index.get(path)?.isWaiting) return true;
    if (!look || !this.#statuses.has(path)) {
      const statuses: Statuses = new Map([[path, look?.info]]);
      await this.#discovery.observe(statuses);
      // It has just been rotated, and whatever has its name now has been lined up again.
      if (!index.get(path)?.isWaiting || statuses.get(path)?.inode !== look?.info.inode) return true;
    }
    if (!look) return true;
    if (look.info.archive) {
      index.setArchived(path, index.get(path)!);
      index.recheck(path);
      return true;
    }
    const { outcome, progress, sized, records = 0 } = await this.#nextRange(look);
    const isWaiting = outcome !== 'done';
    index.set(path, { ...progress, isWaiting });
    if (sized) {
      this.taken.push(sized);
      this.#allowance.bytes -= sized.bytes;
      this.#allowance.records -= records;
      this.#allowance.isEmpty = false;
      this.#allowance.hasUninspected ||= !look.isInspected;
    }
    if (outcome !== 'unsettled') return !isWaiting;
    if (mayWait && !sized) {
      await this.#context.ports.clock.sleep(Math.max(0, this.#timeToSettle(look.info)) + 1);
      this.#statuses.delete(path);
      return this.#offer(waiting, await this.#look(path), false);
    }
    this.unsettled.push(sized ? [path, bytes] : [path, bytes, place]);
    return true;
  }

  async #nextRange(look: Look): Promise<Decision> {
    const { info } = look;
    const { index, listing, rotations } = this.#discovery;
    const progress = index.get(info.path)!;
    // The file that had this name may yet be listed under another, which would make this one new.
    const mayBeRotated = listing && progress.inode !== undefined && progress.inode !== info.inode;
    const isBeingCopied = rotations?.beingCopied.has(info.path) && !this.#context.draining;
    if (mayBeRotated || isBeingCopied) return { outcome: 'unsettled', progress };
    const candidate = { ...look, progress, sizes: this.sizes, isFresh: this.#timeToSettle(info) > 0 };
    const { ports } = this.#context;
    const decision = await nextRange(candidate, this.#allowance, this.#settings.format, ports).catch(
      (error: unknown) => {
        if (!((error as Error).cause instanceof ObjectGoneError || error instanceof ObjectGoneError)) throw error;
      },
    );
    // Those reads went by name, so after a rotation they were of another file.
    const now = info.inode === undefined ? info : await ports.objects.stat(info.path);
    const isSameFile = now?.inode === info.inode && now!.size >= info.size;
    return decision && isSameFile ? decision : { outcome: 'unsettled', progress };
  }

  /** An S3 object appears whole. A time well in the future was set by hand, and says nothing. */
  #timeToSettle({ inode, modifiedAt }: ObjectInfo): number {
    const age = this.#context.ports.clock.now() - modifiedAt;
    return inode === undefined || age < -this.#settleTime ? 0 : this.#settleTime - Math.max(age, 0);
  }
}
