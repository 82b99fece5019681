/** The layout of a file source's memory: tables and queues, each under a letter. */
import type { SourceMemory } from '../../contract/source.ts';
import { type FileCursor, NO_QUEUES, type WaitingFile } from './cursor.ts';
import type { Mark } from './stored-file.ts';
import { StoredQueue } from './stored-queue.ts';

/** How many waiting files are looked at together. */
export const LOOK_AHEAD = 16;

export interface Progress {
  /** How much of the content has been taken. */
  offset: number;
  /** The version that was last looked at. */
  version?: string;
  inode?: string;
  /** Absent when the file cannot be followed into another version. */
  mark?: Mark;
  /** The last offset of a compressed or Parquet file, once that is known. */
  length?: number;
  isWaiting?: boolean;
  /** Taken for an old file by `newFilesOnly`, until an event shows that it is new. */
  isPassedOver?: boolean;
  /** The rest of it is read once it has been restored. */
  isArchived?: boolean;
  /** A restore did not find it, so what is next seen under its name may be a copy. */
  isAwaited?: boolean;
  /** It is a copy that rotation is making, of a file that still has the same lines. */
  isCopy?: boolean;
  /** The source's path does not name it, and it was rotated before the source's time. */
  isIgnored?: boolean;
  /** No page names it yet, so it takes a recheck to find it deleted. */
  isUnlisted?: boolean;
}

/** A file that has left its name, and may turn up under another. */
export interface Departed {
  progress: Progress;
  path: string;
  at: number;
}

/** What the last listing found after the path that is the page's key. */
export interface Page {
  paths: string[];
  /** Its end, which is the key of the next page. The last has none. */
  until?: string;
  /** Of the files as they were listed. Absent if the page has been divided or joined since. */
  digest?: string;
  /** It is to be joined to the next. */
  isSmall?: boolean;
}

export class Table<T> {
  readonly #memory: SourceMemory;
  readonly #prefix: string;
  readonly #loaded = new Set<string>();

  constructor(memory: SourceMemory, prefix: string) {
    this.#memory = memory;
    this.#prefix = prefix;
  }

  /** The other methods take only what has been loaded. */
  async load(names: Iterable<string | undefined>): Promise<void> {
    const missing = [...names].filter((name): name is string => name !== undefined && !this.#loaded.has(name));
    if (missing.length > 0) await this.#memory.load(missing.map((name) => this.#prefix + name));
    for (const name of missing) this.#loaded.add(name);
  }

  get(name: string): T | undefined {
    return this.#memory.get(this.#prefix + name) as T | undefined;
  }

  set(name: string, value: T): void {
    this.#memory.set(this.#prefix + name, value);
  }

  delete(name: string): void {
    this.#memory.delete(this.#prefix + name);
  }

  /** It reads through the whole memory. */
  async *scan(): AsyncGenerator<[name: string, value: T]> {
    for await (const [key, value] of this.#memory.scan()) {
      if (key.startsWith(this.#prefix)) yield [key.slice(this.#prefix.length), value as T];
    }
  }
}

export type Tables = ReturnType<typeof tablesOf>;

export function tablesOf(memory: SourceMemory, cursor: FileCursor) {
  const { rechecks, departures } = cursor.queues ?? NO_QUEUES;
  return {
    files: new Table<Progress>(memory, 'f'),
    pages: new Table<Page>(memory, 'p'),
    /** The paths that each inode is known under. */
    inodes: new Table<string[]>(memory, 'i'),
    /** The rotated files that each log was last seen with. */
    logs: new Table<string[]>(memory, 'l'),
    departed: new Table<Departed>(memory, 'd'),
    waiting: new StoredQueue<WaitingFile>(memory, 'w', cursor),
    /** Paths of which the pages may be wrong. Each is looked at after the next listing, unless that has settled it. */
    rechecks: new StoredQueue<string>(memory, 'r', rechecks),
    /** Oldest first. */
    departures: new StoredQueue<[inode: string, at: number]>(memory, 'e', departures),
  };
}
