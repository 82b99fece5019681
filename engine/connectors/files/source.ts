/** `textFileStream` and `fileStream`: every byte of every file, once. */
import type { Cut, CutContext, ReadContext, Source, SourceContext, SourceNeeds } from '../../contract/source.ts';
import { InputLostError, MillraceError } from '../../errors.ts';
import type { OutputNode, Pipeline } from '../../plan/graph.ts';
import { ObjectGoneError, type Ports } from '../../storage/ports.ts';
import { Admission, type AdmissionSettings } from './admission.ts';
import { BucketEvents } from './bucket-events.ts';
import { type FileCursor, hasWorkLeft, isListingDue, START, waitingAt, withPassedOver } from './cursor.ts';
import { Discovery, type DiscoverySetting } from './discovery.ts';
import { FolderWatch } from './folder-watch.ts';
import { Location } from './location.ts';
import { withMetadata } from './metadata.ts';
import { firstStart, type Snapshot, takeSnapshot } from './old-files.ts';
import { checkNoLoop, outputsFedBy, OwnFiles } from './own-files.ts';
import { type DeadLetterFormats, withoutRepeatedDeadLetters } from './own-dead-letters.ts';
import { readRanges } from './read-ranges.ts';
import { adoptFiles } from './after-restore.ts';
import { listLogs, WithRotated } from './rotated-names.ts';
import { type FileRange, toSplits } from './splits.ts';
import type { Watch } from './watch.ts';

export interface FileSourceSettings<T> extends AdmissionSettings<T>, DeadLetterFormats<T> {
  formatName: string;
  newFilesOnly: boolean;
  hasMetadata: boolean;
  onFileChanged: 'halt' | 'replan';
  /** The pipeline that it is part of, once that has started. */
  pipeline(): Pipeline;
}

const FATES = { missing: 'was removed or renamed', changed: 'was changed', archived: 'was archived in S3' };

export class FileSource<T> implements Source<T, FileCursor, FileRange[]> {
  readonly name: string;
  readonly identity: string;
  readonly formatName: string;
  readonly needs: SourceNeeds;
  readonly recutWhenLost: boolean;
  readonly restored = adoptFiles;
  readonly #location: Location;
  readonly #settings: FileSourceSettings<T>;
  readonly #warnings = new Set<string>();
  #watch: Watch | undefined;
  #snapshot: Snapshot | undefined;
  #fedOutputs: OutputNode[] = [];
  /**
   * A drain may not end on a listing that an earlier run began. Nor does it repeat a long one that found nothing, or
   * two sources might never finish theirs in the same cut.
   */
  #drainListing: 'none' | 'begun' | 'done' = 'none';

  constructor(name: string, path: string, settings: FileSourceSettings<T>) {
    const location = (this.#location = new Location(path));
    this.name = name;
    this.identity = location.path;
    this.formatName = settings.formatName;
    this.needs = {
      queue: 'file-events',
      folders: [location.looksLikeFile ? location.enclosingFolder : location.folder],
    };
    this.recutWhenLost = settings.onFileChanged === 'replan';
    this.#settings = settings;
  }

  async open({ sourceId, ports, clock }: SourceContext): Promise<void> {
    const location = this.#location;
    const now = clock.now();
    const pipeline = this.#settings.pipeline();
    const fileSources = [...pipeline.sources.values()].filter((source) => source instanceof FileSource);
    const locations = new Map<Source, Location>(fileSources.map((source) => [source, source.#location]));
    for (const each of [location, ...locations.values()]) await each.prepare();
    checkNoLoop(pipeline, this as Source, locations, ports);
    this.#fedOutputs = outputsFedBy(pipeline, this as Source);

    const own = new OwnFiles(location, ports, []);
    const events = ports.bucketEvents?.(sourceId, location.folder);
    if (events) this.#watch ??= new BucketEvents(events, location.folder, ports);
    else if (ports.objects.resolve(location.folder).startsWith('file:')) {
      this.#watch ??= new FolderWatch(location.folder, own.skipsFolder);
    }
    if (this.#settings.newFilesOnly && !events) this.#snapshot = await takeSnapshot(ports.objects, own, now);
  }

  async cut(context: CutContext<FileCursor>): Promise<Cut<FileCursor, FileRange[]>> {
    const { ports, draining, replaces, cursor = START } = context;
    const changes = await this.#watch?.changes(context);
    if (changes?.isMissing && !(await this.#hasRotatedFiles(context))) return this.#cutNothing(context);
    const acknowledge = changes?.acknowledge;
    const mayHaveMissed = !changes || changes.isIncomplete || !context.cursor || replaces !== undefined;
    if (!draining) this.#drainListing = 'none';
    const mayList = this.#drainListing !== 'done';
    const mustList = mayList && (mayHaveMissed || isListingDue(cursor, ports.clock.now()));
    if (!mustList && !draining && changes?.paths.length === 0 && !hasWorkLeft(cursor)) {
      return { cursor, splits: [], acknowledge };
    }

    const setting = this.#discoverySetting(context);
    const discovery = await Discovery.open(setting, context);
    const skipsOld = this.#settings.newFilesOnly && !context.cursor;
    if (skipsOld) {
      discovery.startedAt =
        replaces?.cursor.startedAt ?? (await firstStart(context.clock, this.#watch, setting.snapshot));
    }
    let hasListed = discovery.listing !== undefined;
    const beginListing = async () => {
      await discovery.beginListing({ skipsOld });
      hasListed = true;
      if (draining) this.#drainListing = 'begun';
    };
    const admit = async (reported: string[]) => {
      const admission = new Admission(discovery, await discovery.find(reported), this.#settings, context);
      await admission.fill();
      return admission;
    };

    if (mustList && !hasListed) await beginListing();
    else if (mayHaveMissed) discovery.listAt = 0;
    let admission = await admit(
      changes?.paths.filter((path) => path.endsWith('/') || setting.scope.includes(path)) ?? [],
    );
    if (draining && mayList && !hasListed && admission.taken.length === 0) {
      await beginListing();
      admission = await admit([]);
    }

    const { taken, isFull, unsettled } = admission;
    const next = withPassedOver(await discovery.close(admission.sizes.findings), unsettled);
    const isDry = draining && taken.length === 0;
    const mayFindMore = isDry ? next.listing || this.#drainListing === 'none' : next.listing && taken.length > 0;
    if (isDry && !mayFindMore) {
      if (cursor.listing) this.#drainListing = 'done';
      for (const [path] of unsettled) ports.log.warn(`${path} is still being written. The next run goes on with it.`);
      if (!context.cursor && discovery.index.listed.size === 0) this.#warnOnce(ports, 'has no files');
    }
    return {
      cursor: next,
      splits: await toSplits(taken, this.#settings, context),
      ...((isFull || mayFindMore) && { backlog: { amount: Math.max(1, next.waitingBytes), unit: 'bytes' } }),
      waiting: waitingAt(next),
      acknowledge,
    };
  }

  async read(ranges: FileRange[], context: ReadContext<T>): Promise<void> {
    const format = withoutRepeatedDeadLetters(this.#settings, new OwnFiles(this.#location, context.ports, []));
    const contextOf = (path: string) =>
      this.#settings.hasMetadata ? withMetadata(context as ReadContext<unknown>, path) : context;
    await readRanges<T>(ranges, { ...this.#settings, format }, context, contextOf).catch((error: unknown) => {
      if (!(error instanceof ObjectGoneError) || !ranges.some(({ path }) => path === error.path)) throw error;
      const undo = error.reason === 'archived' ? 'Restore it' : 'Put the file back as it was';
      const remedy =
        ` Nothing of the batch was committed. ${undo}, or give ${this.name} the option ` +
        "{ onFileChanged: 'replan' } to go on with the files as they are now.";
      const message = `${error.path} ${FATES[error.reason]} after a batch was planned with it.${this.recutWhenLost ? '' : remedy}`;
      throw new InputLostError(context.sourceId, message);
    });
  }

  close(): void {
    this.#watch?.close();
    this.#watch = undefined;
  }

  /** A log may be missing for a while after it has been rotated. */
  async #hasRotatedFiles({ cursor, ports }: CutContext<FileCursor>): Promise<boolean> {
    const { mayBeFile, path } = this.#location;
    return cursor !== undefined && mayBeFile && (await listLogs(ports.objects, new Set([path]))).length > 0;
  }

  /** Nothing is forgotten, since the folder may be on a disk that will be mounted again. */
  #cutNothing({ ports, draining, cursor = START }: CutContext<FileCursor>): Cut<FileCursor, FileRange[]> {
    if (draining) {
      const fault = `${this.name} cannot read ${this.identity}: there is no such file or folder`;
      throw new MillraceError(
        'input',
        `${fault}. Create it, or fix the path; a relative one starts at the working directory.`,
      );
    }
    this.#warnOnce(ports, 'does not exist yet. Waiting for it');
    return { cursor, splits: [], waiting: waitingAt(cursor) };
  }

  #discoverySetting({ ports, cursor, replaces }: CutContext<FileCursor>): DiscoverySetting {
    // A snapshot is of this process's start, which counts only if this process makes the first cut.
    const isOfFirstStart = cursor ? cursor.listing?.isFirst && cursor.startedAt === this.#snapshot?.at : !replaces;
    if (!isOfFirstStart) this.#snapshot = undefined;
    const named = new OwnFiles(this.#location, ports, this.#fedOutputs);
    const isOwnOutput = (path: string) => {
      const prefix = named.outputOf(path);
      if (prefix === undefined) return false;
      this.#warnOnce(ports, `holds the output ${prefix}, which is made of its records and so is left unread`);
      return true;
    };
    const { maxFilesPerBatch, maxDecompressedBytes } = this.#settings;
    const isOnDisk = this.#watch instanceof FolderWatch;
    const scope = isOnDisk ? new WithRotated(named, this.#location) : named;
    const rotation = isOnDisk ? { named, scope, maxDecompressedBytes } : undefined;
    return { scope, rotation, isOwnOutput, maxFilesPerBatch, watch: this.#watch, snapshot: this.#snapshot };
  }

  #warnOnce({ log }: Ports, finding: string): void {
    if (!this.#warnings.has(finding)) log.warn(`${this.name}: ${this.identity} ${finding}.`);
    this.#warnings.add(finding);
  }
}
