/**
 * Fencing. Every write to the head is conditional on the tag of the write before it, and a tag names the lease's
 * epoch, its owner and the write. So once another scheduler has taken the lease, no write of ours can land, however
 * late it comes and whatever the clocks say. Expiry only decides when others may try.
 */
import { CLOCK_SKEW_MS } from '../plan/due.ts';
import { encodeHead, type TaggedHead } from '../storage/head.ts';
import { HEAD_KEY } from '../storage/names.ts';
import type { Ports } from '../storage/ports.ts';
import type { Head } from '../storage/records.ts';

const WRITE_ATTEMPTS = 3;

/** Another scheduler has the lease. Our last write may or may not have landed before it took over. */
export class LeaseLostError extends Error {
  constructor() {
    super('Another scheduler has taken the lease');
  }
}

/** A lease that ends later than any that is ever granted was written by a wrong clock, and is not waited for. */
export function isLeased(
  { leasedUntil = -Infinity }: Pick<Head, 'leasedUntil'>,
  now: number,
  duration: number,
): boolean {
  return leasedUntil > now && leasedUntil <= now + 2 * duration + CLOCK_SKEW_MS;
}

export class Lease {
  /** As last written. */
  head: Head;
  readonly #ports: Ports;
  readonly #duration: number;
  readonly #owner: string;
  readonly #ended = new AbortController();
  #tag: string | undefined;
  #writes = 0;
  #lastWrite: Promise<unknown> = Promise.resolve();

  private constructor(ports: Ports, { head, tag }: TaggedHead, duration: number) {
    this.head = head;
    this.#tag = tag;
    this.#ports = ports;
    this.#duration = duration;
    this.#owner = ports.uniqueId();
  }

  /** Takes the lease if the head is still as `seen`, and renews it until it ends. Throws `LeaseLostError` if not. */
  static async take(ports: Ports, seen: TaggedHead, duration: number): Promise<Lease> {
    const lease = new Lease(ports, seen, duration);
    await lease.write({ epoch: seen.head.epoch + 1 });
    void lease.#keepAlive();
    return lease;
  }

  get isHeld(): boolean {
    return !this.#ended.signal.aborted;
  }

  /** Changes the head. With `release`, the same write gives the lease up. */
  write(changes: Partial<Head>, { release = false } = {}): Promise<void> {
    const write = this.#lastWrite.then(async () => {
      if (!this.isHeld) throw new LeaseLostError();
      const leasedUntil = release ? undefined : this.#ports.clock.now() + this.#duration;
      await this.#swap({ ...this.head, ...changes, leasedUntil });
      if (release) this.end();
    });
    this.#lastWrite = write.catch(() => {});
    return write;
  }

  /** Stops renewing. */
  end(): void {
    this.#ended.abort();
  }

  async #swap(head: Head): Promise<void> {
    const { table } = this.#ports;
    const item = { value: encodeHead(head), tag: `${head.epoch}.${this.#owner}.${++this.#writes}` };
    for (let attempt = 1; ; attempt++) {
      let failure: unknown;
      const swapped = await table.swap(HEAD_KEY, item, this.#tag).catch((error: unknown) => void (failure = error));
      // A write whose reply was lost has landed all the same, and only its tag can tell.
      const current = swapped ? item.tag : (await table.get(HEAD_KEY))?.tag;
      if (current === item.tag) break;
      if (current !== this.#tag) {
        this.end();
        throw new LeaseLostError();
      }
      if (attempt === WRITE_ATTEMPTS) throw failure ?? new LeaseLostError();
    }
    this.head = head;
    this.#tag = item.tag;
  }

  async #keepAlive(): Promise<void> {
    for (;;) {
      await this.#ports.clock.sleep(this.#duration / 3, this.#ended.signal);
      if (!this.isHeld) return;
      // If the lease is gone, the next write that matters finds out.
      await this.write({}).catch(() => {});
    }
  }
}
