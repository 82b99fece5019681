// The LMDB database that holds one pipeline's table and queues.
import { statSync } from 'node:fs';
import { rename, writeFile } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { open, type RootDatabase } from 'lmdb';
import { MillraceError } from '../errors.ts';
import { encodeName } from '../storage/names.ts';
import { randomId } from '../system.ts';
import { isTruncated } from './truncated-database.ts';
import { DAMAGED, DamagedDatabaseError, diskFailure, readOnlyError } from './disk-errors.ts';
import { discard, makeFolder, syncFile, syncFolder, temporaryIn } from './durable-files.ts';

export type Store = RootDatabase<Buffer, Buffer>;

/**
 * The first byte of every key says what it holds. Lengths have two bytes and numbers six, big-endian.
 *
 *   format                                  the version, in one byte
 *   item · space · name                     the item, as table.ts encodes it
 *   lastMessage                             the number of the last message
 *   body, hiddenUntil or sentAt · number    that part of a message; the first release wrote no `sentAt`
 *   schedule · source id · time · number    nothing: it orders the queue
 */
export const KEY_KINDS = {
  format: 1,
  item: 2,
  lastMessage: 3,
  body: 4,
  hiddenUntil: 5,
  schedule: 6,
  sentAt: 7,
} as const;

const FORMAT_KEY = Buffer.of(KEY_KINDS.format);
const FORMAT_VERSION = 1;
/** Room for about 500 readers. */
const LOCK_FILE_BYTES = 32 * 1024;

export function pipelineFolder(dataDir: string, pipeline: string): string {
  return resolve(dataDir, encodeName(pipeline));
}

/** The start of all keys of one kind and group. With its length first, no group's keys run into another's. */
export function keyPrefix(kind: number, group: string): Buffer {
  const name = Buffer.from(group);
  return Buffer.concat([Buffer.of(kind, name.length >> 8, name.length & 0xff), name]);
}

function openStore(path: string): Store {
  return open<Buffer, Buffer>({
    path,
    noSubdir: false,
    encoding: 'binary',
    keyEncoding: 'binary',
    // A commit is on the disk when it returns. Writes go through the file and not the map, so a full disk is an error.
    overlappingSync: false,
    useWritemap: false,
    eventTurnBatching: false,
    // Only address space, and it grows when needed. Windows would give the file this size.
    ...(process.platform !== 'win32' && { mapSize: 1024 ** 3 }),
  });
}

function exists(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false }) !== undefined;
}

/** Builds the database aside and moves it into place, so that nobody ever opens half of one. */
async function create(path: string): Promise<void> {
  const draft = temporaryIn(dirname(path));
  try {
    await makeFolder(draft);
    // LMDB would leave this file sparse and write through a map, which on a full disk kills the process.
    await writeFile(join(draft, 'lock.mdb'), Buffer.alloc(LOCK_FILE_BYTES));
    const store = openStore(draft);
    try {
      store.transactionSync(() => store.putSync(FORMAT_KEY, Buffer.of(FORMAT_VERSION)));
    } finally {
      await store.close();
    }
    await syncFile(join(draft, 'data.mdb'));
    await syncFolder(draft);
    await rename(draft, path).catch((error: unknown) => {
      // A rival may have been first.
      if (!exists(path)) throw error;
    });
    await syncFolder(dirname(path));
  } finally {
    await discard(draft);
  }
}

/** Makes way for a new database, and says where the old one is kept. No file source reads a name that starts so. */
export async function setDatabaseAside(folder: string): Promise<string> {
  const [path, aside] = [join(folder, 'database'), join(folder, `_damaged-database-${randomId()}`)];
  await rename(path, aside).catch((error: unknown) => Promise.reject(diskFailure(`move ${path}`, error)));
  return aside;
}

/** Transactions are synchronous: they are short, and a hop to another thread would cost more than they do. */
export class Database {
  readonly #path: string;
  readonly #readOnly: boolean;
  #store: Store | undefined;
  #closed = false;

  private constructor(path: string, readOnly: boolean) {
    this.#path = path;
    this.#readOnly = readOnly;
  }

  static async open(folder: string, readOnly: boolean): Promise<Database> {
    const path = join(folder, 'database');
    const database = new Database(path, readOnly);
    try {
      if (!readOnly && !exists(path)) await create(path);
      database.#connect();
      return database;
    } catch (error) {
      throw diskFailure(`open ${path}`, error);
    }
  }

  /** Sees every commit so far, of any thread or process. `undefined` while there is no database to read. */
  read<T>(work: (store: Store) => T): T | undefined {
    try {
      const store = this.#connect();
      store?.resetReadTxn();
      return store && work(store);
    } catch (error) {
      throw diskFailure(`read ${this.#path}`, error);
    }
  }

  write<T>(work: (store: Store) => T): T {
    if (this.#readOnly) throw readOnlyError(this.#path);
    try {
      const store = this.#connect()!;
      return store.transactionSync(() => work(store));
    } catch (error) {
      throw diskFailure(`write to ${this.#path}`, error);
    }
  }

  /**
   * The one write that tasks make. A worker that is stopped inside a synchronous transaction keeps the write lock for
   * ever, so a worker leaves the whole transaction to LMDB's own thread.
   */
  async put(key: Buffer, value: Buffer): Promise<void> {
    if (isMainThread || this.#readOnly) return this.write((store) => store.putSync(key, value));
    try {
      await this.#connect()!.put(key, value);
    } catch (error) {
      const { commitError } = error as { commitError?: Promise<never> };
      throw diskFailure(`write to ${this.#path}`, (await commitError?.catch((cause: unknown) => cause)) ?? error);
    }
  }

  async close(): Promise<void> {
    const store = this.#store;
    this.#closed = true;
    this.#store = undefined;
    await store?.close();
  }

  /** A reader opens it as a writer does, because all users in a process share the mode of the first. */
  #connect(): Store | undefined {
    if (this.#closed) throw new MillraceError('usage', `Cannot use ${this.#path}: it has been closed.`);
    if (this.#store || (this.#readOnly && !exists(this.#path))) return this.#store;
    // The folder appears whole, so one without its file has lost it.
    const file = join(this.#path, 'data.mdb');
    if (!exists(file) || isTruncated(file)) throw this.#unusable(DAMAGED);
    const store = openStore(this.#path);
    const version = store.getBinary(FORMAT_KEY)?.[0];
    if (version === FORMAT_VERSION) return (this.#store = store);
    void store.close();
    throw this.#unusable(version === undefined ? DAMAGED : `it has the newer format ${version}. Upgrade Millrace.`);
  }

  #unusable(fault: string): MillraceError {
    const Failure = fault === DAMAGED ? DamagedDatabaseError : MillraceError;
    return new Failure('storage', `Cannot open ${this.#path}: ${fault}`);
  }
}
