/** Finds one cut's new, changed and deleted files, from reports, some pages of the listing, and rechecks. */
import type { CutContext } from '../../contract/source.ts';
import type { ObjectInfo } from '../../storage/ports.ts';
import { type FileCursor, type ListingPosition, NO_QUEUES, START } from './cursor.ts';
import { FileIndex } from './file-index.ts';
import { listPages } from './listing.ts';
import type { Scope } from './location.ts';
import { isOld, type Snapshot } from './old-files.ts';
import { ReplacedFiles } from './replaced-cut.ts';
import { type RotationSetting, Rotations } from './rotation.ts';
import type { SizeFindings } from './size-check.ts';
import { addStatuses, filesIn, type Statuses } from './statuses.ts';
import { type Progress, type Tables, tablesOf } from './memory.ts';
import { upgrade } from './upgrade.ts';
import { WaitingFiles } from './waiting-files.ts';
import type { Watch } from './watch.ts';

export interface DiscoverySetting {
  scope: Scope;
  /** Only on disk. */
  rotation: RotationSetting | undefined;
  watch: Watch | undefined;
  snapshot: Snapshot | undefined;
  maxFilesPerBatch: number;
  /** Whether a file is one that the pipeline made of this source's records. */
  isOwnOutput(path: string): boolean;
}

/** A cut lists until this many files wait or are to be compared, unless a batch may take more. */
const MAX_FILES = 10_000;
/** Past the first few pages, it also stops after a share of the interval. */
const MIN_PAGES = 5;
const MAX_PAGES = 100;
const LISTING_SHARE = 1 / 4;
const LONGEST_LISTING_MS = 10_000;
const MIN_RECHECKS = 1000;

export class Discovery {
  readonly index: FileIndex;
  readonly waiting: WaitingFiles;
  readonly rotations: Rotations | undefined;
  /** Where the listing stands, if one is under way. */
  listing: ListingPosition | undefined;
  listAt: number;
  startedAt: number | undefined;
  readonly #setting: DiscoverySetting;
  readonly #context: CutContext<FileCursor>;
  readonly #tables: Tables;
  readonly #knownFiles: number;
  #replaced: ReplacedFiles | undefined;
  #rechecksDue: number;

  private constructor(setting: DiscoverySetting, context: CutContext<FileCursor>, tables: Tables, keys: number) {
    const { cursor = START, ports } = context;
    this.#setting = setting;
    this.#context = context;
    this.#tables = tables;
    // On disk, where the number matters, a file has two keys.
    this.#knownFiles = keys / 2;
    this.waiting = new WaitingFiles(tables, cursor.waitingBytes);
    this.index = new FileIndex(tables, this.waiting, ports);
    this.rotations = setting.rotation && new Rotations(setting.rotation, this.index, tables.logs, ports);
    ({ listing: this.listing, listAt: this.listAt, startedAt: this.startedAt } = cursor);
    this.#rechecksDue = (cursor.queues ?? NO_QUEUES).rechecks.due;
  }

  static async open(setting: DiscoverySetting, context: CutContext<FileCursor>): Promise<Discovery> {
    const { cursor = START, replaces } = context;
    const memory = await context.memory();
    const discovery = new Discovery(setting, context, tablesOf(memory, cursor), memory.size);
    if (!cursor.queues) {
      await upgrade(discovery.#tables, discovery.index);
      await discovery.index.flush();
    }
    discovery.#replaced = replaces && (await ReplacedFiles.load(replaces, cursor));
    return discovery;
  }

  /** `skipsOld` is for the first listing under `newFilesOnly`. */
  async beginListing({ skipsOld = false } = {}): Promise<void> {
    const now = this.#context.clock.now();
    const { watch } = this.#setting;
    const isBaseline = this.rotations !== undefined && !this.#context.cursor?.queues;
    const rechecks = this.#tables.rechecks.bounds.next;
    this.listing = { after: '', rechecks, ...(skipsOld && { isFirst: true }), ...(isBaseline && { isBaseline }) };
    this.listAt = watch ? now + (await watch.timeToNextListing(now, this.#knownFiles)) : 0;
  }

  /** Lines up what is to be read, and gives what it saw. A report only says where to look, so a wrong one does no harm. */
  async find(reported: readonly string[]): Promise<Statuses> {
    const { objects } = this.#context.ports;
    const statuses: Statuses = new Map();
    const { isFirst: skipsOld, isBaseline } = this.listing ?? {};
    await this.#listOn(statuses);
    const folders = reported.filter((path) => path.endsWith('/'));
    for (const folder of folders) await this.#listNewFolder(folder, statuses);
    const named = reported.filter((path) => !path.endsWith('/'));
    const rechecked = await this.#dueRechecks(MIN_RECHECKS + 2 * reported.length);
    for (const path of rechecked) if (statuses.get(path)?.archive === 'unknown') statuses.delete(path);
    await addStatuses(objects, statuses, [...named, ...(this.#replaced?.paths ?? []), ...rechecked]);
    await this.index.load(statuses.keys());

    const files = filesIn(statuses);
    for (const file of files) if (this.#setting.isOwnOutput(file.path)) this.#skip(file);
    // The files of a folder that is moved in keep their times.
    const mayBeOld = ({ path }: ObjectInfo) => !this.index.get(path) && !folders.some((each) => path.startsWith(each));
    if (skipsOld) await this.#skipOld(files.filter(mayBeOld));
    // Only a new object has an event, but the first listing may well see the object before its event arrives.
    for (const path of named) this.index.reconsider(path, statuses.get(path)?.version);
    for (const path of this.#replaced?.knownAsNew ?? []) this.index.reconsider(path);
    await this.observe(statuses, isBaseline);
    for (const path of rechecked) if (isInDoubt(this.index.get(path))) this.index.recheck(path);
    return statuses;
  }

  async observe(statuses: Statuses, isBaseline = this.listing?.isBaseline): Promise<void> {
    await this.rotations?.follow(statuses, isBaseline ?? false);
    await this.index.observe(statuses);
  }

  async close(findings: SizeFindings): Promise<FileCursor> {
    await this.waiting.flush();
    await this.index.flush();
    const { waiting, rechecks, departures } = this.#tables;
    const { listing, listAt, startedAt } = this;
    const { listing: _, ...kept } = this.#context.cursor ?? START;
    return {
      ...kept,
      ...findings,
      ...waiting.bounds,
      waitingBytes: this.waiting.bytes,
      listAt,
      queues: { rechecks: { ...rechecks.bounds, due: this.#rechecksDue }, departures: departures.bounds },
      ...(listing && { listing }),
      ...(startedAt !== undefined && { startedAt }),
    };
  }

  async #listOn(statuses: Statuses): Promise<void> {
    const { listing, index } = this;
    if (!listing) return;
    const { ports, clock, draining, batchInterval } = this.#context;
    const { scope, maxFilesPerBatch } = this.#setting;
    const room = Math.max(MAX_FILES, maxFilesPerBatch) - this.waiting.length;
    const deadline = clock.now() + Math.min(draining ? Infinity : batchInterval * LISTING_SHARE, LONGEST_LISTING_MS);
    const goesOn = (pages: number) =>
      statuses.size < room && pages < MAX_PAGES && (pages < MIN_PAGES || clock.now() < deadline);
    const request = { objects: ports.objects, scope, pages: this.#tables.pages, index, statuses, goesOn };
    const after = await listPages(request, listing.after);
    this.listing = after === undefined ? undefined : { ...listing, after };
    if (after === undefined) this.#rechecksDue = listing.rechecks;
  }

  /** What is too much for one cut is left to a listing of the whole. */
  async #listNewFolder(folder: string, statuses: Statuses): Promise<void> {
    const { scope } = this.#setting;
    for await (const file of scope.list(this.#context.ports.objects, undefined, folder)) {
      if (statuses.size >= MAX_FILES) return void (this.listAt = 0);
      if (scope.includes(file.path)) statuses.set(file.path, file);
    }
  }

  async #dueRechecks(most: number): Promise<string[]> {
    const { rechecks } = this.#tables;
    const paths = await rechecks.peek(Math.min(most, this.#rechecksDue - rechecks.bounds.first));
    rechecks.drop(paths.length);
    await this.index.load(paths);
    return paths.filter((path) => {
      const progress = this.index.get(path);
      return this.#setting.scope.includes(path) && (!progress || isInDoubt(progress));
    });
  }

  async #skipOld(unknown: ObjectInfo[]): Promise<void> {
    const { snapshot, watch } = this.#setting;
    const replaced = this.#replaced;
    const skipped = await replaced?.skipped(unknown);
    for (const file of unknown) {
      const progress = skipped?.get(file.path);
      if (progress) this.index.set(file.path, progress);
      else if (!replaced?.hasListed(file.path) && isOld(file, this.startedAt!, snapshot)) {
        this.#skip(file, watch?.isDurable && file.size > 0);
        await this.rotations?.markSkipped(file);
      }
    }
  }

  #skip({ path, size, version, inode }: ObjectInfo, mayBeNew = false): void {
    if (this.index.get(path)?.version === version) return;
    this.index.set(path, { offset: size, version, inode, isPassedOver: mayBeNew });
  }
}

/** Whether the listings cannot be counted on to show what becomes of the file. */
function isInDoubt(progress: Progress | undefined): boolean {
  return Boolean(progress?.isUnlisted ?? progress?.isArchived);
}
