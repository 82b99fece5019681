import type { WaitingFile } from './cursor.ts';
import type { Tables } from './memory.ts';

/** How many stored files are fetched at once. */
const FETCHED = 1000;

/** The files that wait for a batch, first come first served. */
export class WaitingFiles {
  /** Of those that are stored. */
  bytes: number;
  readonly #tables: Tables;
  /** The front of the stored queue. */
  #fetched: WaitingFile[] = [];
  /** They wait behind those that are stored, and most are taken before they have to be stored too. */
  readonly #arrivals: WaitingFile[] = [];
  /** How many of the files last taken were arrivals. */
  #takenArrivals = 0;

  constructor(tables: Tables, bytes: number) {
    this.#tables = tables;
    this.bytes = bytes;
  }

  get length(): number {
    return this.#tables.waiting.length + this.#arrivals.length;
  }

  /** Their progress is loaded too. The batch may go on to take `most` in all. */
  async take(count: number, most: number): Promise<WaitingFile[]> {
    const { waiting, files } = this.#tables;
    if (this.#fetched.length < Math.min(count, waiting.length)) {
      this.#fetched = await waiting.peek(Math.min(FETCHED, most));
      await files.load(this.#fetched.map(([path]) => path));
    }
    const taken = this.#fetched.splice(0, count);
    waiting.drop(taken.length);
    this.bytes -= bytesOf(taken);
    const arrivals = this.#arrivals.splice(0, count - taken.length);
    this.#takenArrivals = arrivals.length;
    return [...taken, ...arrivals];
  }

  /** Takes the end of what was last taken. Each file gets its number back, since watermarks go by the numbers. */
  async putBack(files: readonly WaitingFile[]): Promise<void> {
    const stored = files.slice(0, Math.max(0, files.length - this.#takenArrivals));
    this.#arrivals.unshift(...files.slice(stored.length));
    this.#fetched = [];
    this.bytes += bytesOf(stored);
    await this.#tables.waiting.unshift(stored);
  }

  add(file: WaitingFile): void {
    this.#arrivals.push(file);
  }

  async flush(): Promise<void> {
    this.bytes += bytesOf(this.#arrivals);
    await this.#tables.waiting.push(this.#arrivals.splice(0));
  }
}

function bytesOf(files: readonly WaitingFile[]): number {
  return files.reduce((sum, [, bytes]) => sum + bytes, 0);
}
