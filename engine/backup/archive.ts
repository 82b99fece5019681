/** A backup as it lies in its folder: checksummed files, and an index that is written last and makes them a backup. */
import { createHash } from 'node:crypto';
import { MillraceError, usageError } from '../errors.ts';
import { fill } from '../local/durable-files.ts';
import { readObject } from '../storage/blobs.ts';
import { FORMAT_VERSION } from '../storage/frames.ts';
import { ObjectExistsError, ObjectGoneError, type ObjectStore } from '../storage/ports.ts';

export const BACKUP_FORMAT = 1;
/** Each upload holds a few parts in memory. */
export const CONCURRENT_COPIES = 4;
const INDEX_NAME = 'millrace-backup.json';
/** Each try has a folder of its own, so that two which meet cannot spoil each other. */
const TRY_FOLDER = /^millrace-[0-9a-z]+\//;
const FILE_NAME = /^(commit|(blobs|(spool|blocks)\/[\w=-]+)\/[\w=-][\w=.-]*)$/;

export interface ArchivedFile {
  name: string;
  size: number;
  sha256: string;
}

/** As it is stored, it also has a `checksum`: the SHA-256, in hex, of these fields as JSON. */
export interface BackupIndex {
  format: number;
  /** That of the stored records in it. */
  dataFormat: number;
  pipeline: string;
  takenAt: number;
  batch: number;
  folder: string;
  files: ArchivedFile[];
}

type Chunks = AsyncIterable<Uint8Array> | Iterable<Uint8Array>;

const checksumOf = (index: object) => createHash('sha256').update(JSON.stringify(index)).digest('hex');

export class Archive {
  /** As the user gave it. */
  readonly place: string;
  readonly #objects: ObjectStore;
  readonly #root: string;

  constructor(objects: ObjectStore, place: string) {
    this.place = place;
    this.#objects = objects;
    this.#root = place.replace(/\/*$/, '/');
  }

  /** The resolved paths of files such as it will hold. */
  samplePaths(): string[] {
    const names = [INDEX_NAME, 'millrace-0/commit', 'millrace-0/blobs/0'];
    return names.map((name) => this.#objects.resolve(this.#root) + name);
  }

  /** Refuses a place that holds anything but what unfinished tries have left, and gives those files. */
  async checkEmpty(): Promise<string[]> {
    if (await this.#objects.stat(this.#root + INDEX_NAME)) throw this.#taken();
    const leftovers: string[] = [];
    for await (const { path } of this.#objects.list(this.#root, { recursive: true })) {
      const name = path.slice(this.#root.length);
      if (TRY_FOLDER.test(name)) leftovers.push(path);
      else if (!name.startsWith('.')) {
        throw usageError(`${this.place} is not empty: it holds ${name}. Give a new or empty place for the backup.`);
      }
    }
    return leftovers;
  }

  async write(folder: string, name: string, chunks: Chunks): Promise<ArchivedFile> {
    const hash = createHash('sha256');
    let size = 0;
    async function* measured() {
      for await (const chunk of chunks) {
        hash.update(chunk);
        size += chunk.length;
        yield chunk;
      }
    }
    await fill(this.#objects.create(this.#root + folder + name), measured());
    return { name, size, sha256: hash.digest('hex') };
  }

  async seal(index: BackupIndex): Promise<void> {
    const path = this.#root + INDEX_NAME;
    const text = Buffer.from(`${JSON.stringify({ ...index, checksum: checksumOf(index) }, null, 1)}\n`);
    await this.#objects.put(path, text, { ifAbsent: true }).catch(async (error: unknown) => {
      if (!(error instanceof ObjectExistsError)) throw error;
      // A write that was sent twice meets itself.
      if (!text.equals(await readObject(this.#objects, path))) throw this.#taken();
    });
  }

  async readIndex(): Promise<BackupIndex> {
    const bytes = await readObject(this.#objects, this.#root + INDEX_NAME).catch((error: unknown) => {
      if (!(error instanceof ObjectGoneError) || error.reason !== 'missing') throw error;
      throw usageError(
        `${this.place} holds no finished backup: it has no ${INDEX_NAME}. Check the place, or take the backup again.`,
      );
    });
    const { checksum, ...index } = parseIndex(bytes);
    if (index.format > BACKUP_FORMAT || index.dataFormat > FORMAT_VERSION) {
      throw new MillraceError('storage', `The backup in ${this.place} has a newer format. Upgrade Millrace.`);
    }
    if (checksum !== checksumOf(index)) throw this.#damaged(`${INDEX_NAME} does not match its checksum`);
    const isOurs =
      TRY_FOLDER.exec(index.folder)?.[0] === index.folder && index.files.every(({ name }) => FILE_NAME.test(name));
    if (!isOurs) throw this.#damaged(`${INDEX_NAME} names a file that no backup has`);
    return index;
  }

  /** Throws after the last chunk if they were not what was written. */
  async *read({ folder }: BackupIndex, { name, sha256 }: ArchivedFile): AsyncGenerator<Uint8Array> {
    const hash = createHash('sha256');
    try {
      for await (const chunk of this.#objects.read(this.#root + folder + name)) {
        hash.update(chunk);
        yield chunk;
      }
    } catch (error) {
      throw error instanceof ObjectGoneError && error.reason === 'missing'
        ? this.#damaged(`${folder}${name} is missing`)
        : error;
    }
    if (hash.digest('hex') !== sha256) throw this.#damaged(`${folder}${name} does not match its checksum`);
  }

  delete(paths: readonly string[]): Promise<void> {
    return this.#objects.delete(paths);
  }

  #taken(): MillraceError {
    return usageError(`${this.place} already holds a backup, which is left as it is. Give another place.`);
  }

  #damaged(fault: string): MillraceError {
    return new MillraceError('storage', `The backup in ${this.place} is damaged: ${fault}. Restore another backup.`);
  }
}

function parseIndex(bytes: Buffer): BackupIndex & { checksum?: string } {
  try {
    return { ...JSON.parse(bytes.toString()) } as BackupIndex;
  } catch {
    // It has no checksum, and so is reported as damaged.
    return {} as BackupIndex;
  }
}
