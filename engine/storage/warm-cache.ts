import { getHeapStatistics } from 'node:v8';

/**
 * What a warm process remembers, within a bound. An entry is taken out while in use, and put back only when the work
 * succeeds, so a failed attempt leaves nothing behind and two attempts never share an entry.
 */
export class WarmCache {
  readonly #entries = new Map<string, { value: unknown; bytes: number }>();
  readonly #capacity: number;
  #bytes = 0;

  constructor(capacityBytes = getHeapStatistics().heap_size_limit / 3) {
    this.#capacity = capacityBytes;
  }

  take(key: string): unknown {
    const entry = this.#entries.get(key);
    if (!entry) return undefined;
    this.#entries.delete(key);
    this.#bytes -= entry.bytes;
    return entry.value;
  }

  /** `bytes` is an estimate of the value's size in the heap. */
  put(key: string, value: unknown, bytes: number): void {
    this.take(key);
    if (bytes > this.#capacity) return;
    this.#entries.set(key, { value, bytes });
    this.#bytes += bytes;
    for (const oldest of this.#entries.keys()) {
      if (this.#bytes <= this.#capacity) break;
      this.take(oldest);
    }
  }
}

/** A rough size in the heap of decoded entries, from their count and their compressed size. */
export function heapBytes(entries: number, storedBytes: number): number {
  return entries * 100 + storedBytes * 8;
}
