/** Runs receivers under leases, so that of all the hosts that offer to run a source's receiver only one does. */
import { aborted } from '../concurrently.ts';
import type { ReceiveContext, Source } from '../contract/source.ts';
import { isTransient } from '../errors.ts';
import { decodeValue, encodeValue } from '../storage/frames.ts';
import { receiverLeaseKey } from '../storage/names.ts';
import type { Ports } from '../storage/ports.ts';
import { isLeased } from './lease.ts';
import { runReceivers } from './receivers.ts';
import { bestEffort } from '../storage/best-effort.ts';
import type { Runtime } from './runtime.ts';

export interface LeaseOptions {
  /** How long to wait for a lease that another host holds, before leaving the source to it. By default, for ever. */
  acquireTimeout?: number;
}

interface LeaseRecord {
  holder: string;
  /** 0 once released. */
  until: number;
}

const LEASE_MS = 30_000;
const RENEW_MS = 10_000;
const RENEW_RETRY_MS = 1000;
/** A holder that cannot renew stops this long before a rival may start. */
const MARGIN_MS = 5000;
const POLL_MS = 200;

/**
 * Runs each of the pipeline's receivers whenever this host has its lease, until `signal` aborts. It then flushes and
 * releases, and a host that is waiting takes over within 200 ms. If a receiver fails for good, all stop and it rejects.
 */
export function runLeasedReceivers(
  { pipeline, ports }: Pick<Runtime, 'pipeline' | 'ports'>,
  signal: AbortSignal,
  { acquireTimeout = Infinity }: LeaseOptions = {},
): Promise<void> {
  const sources = new Map<string, Source>();
  for (const [id, source] of pipeline.sources) {
    const { receive } = source;
    if (!receive) continue;
    const leased = (context: ReceiveContext) =>
      receiveUnderLease((held) => receive.call(source, held), context, acquireTimeout);
    sources.set(id, Object.create(source, { receive: { value: leased } }) as Source);
  }
  return runReceivers({ pipeline: { ...pipeline, sources }, ports }, signal);
}

async function receiveUnderLease(
  receive: NonNullable<Source['receive']>,
  context: ReceiveContext,
  acquireTimeout: number,
) {
  const { ports, sourceId, signal } = context;
  const lease = new Lease(ports, sourceId);
  while (await lease.acquire(signal, acquireTimeout)) {
    const [stop, done] = [new AbortController(), new AbortController()];
    void aborted(signal, stop.signal).then(() => stop.abort());
    const keeping = lease.keep(done.signal, () => stop.abort());
    try {
      await receive({ ...context, signal: stop.signal });
    } finally {
      stop.abort();
      done.abort();
      await keeping.catch(() => {});
      await bestEffort(ports, `release the lease of receiver ${sourceId}`, () => lease.release());
    }
    if (await keeping) return;
    ports.log.warn(`Receiver ${sourceId} lost its lease and has stopped. Waiting to take it again.`);
  }
}

class Lease {
  readonly #ports: Ports;
  readonly #sourceId: string;
  readonly #holder: string;
  #until = 0;

  constructor(ports: Ports, sourceId: string) {
    this.#ports = ports;
    this.#sourceId = sourceId;
    this.#holder = ports.uniqueId();
  }

  async acquire(signal: AbortSignal, acquireTimeout: number): Promise<boolean> {
    const { clock, log } = this.#ports;
    const deadline = clock.now() + acquireTimeout;
    for (let tries = 0; !signal.aborted; tries++) {
      const outcome = await this.#claim();
      if (outcome === 'held') return true;
      if (clock.now() >= deadline) break;
      if (tries === 0 && outcome === 'taken') log.info(`Another host runs receiver ${this.#sourceId}. Standing by.`);
      await clock.sleep(POLL_MS, signal);
    }
    return false;
  }

  /** Renews until `done`, and says whether the lease was held throughout. If not, it calls `onLost` at once. */
  keep(done: AbortSignal, onLost: () => void): Promise<boolean> {
    const { clock } = this.#ports;
    const timeLeft = () => this.#until - MARGIN_MS - clock.now();
    const over = new AbortController();
    void aborted(done, over.signal).then(() => over.abort());
    const renew = async () => {
      for (let pause = RENEW_MS; ;) {
        await clock.sleep(pause, over.signal);
        const outcome = over.signal.aborted ? 'taken' : await this.#claim();
        if (outcome === 'taken') return;
        pause = outcome === 'held' ? RENEW_MS : RENEW_RETRY_MS;
      }
    };
    // Apart from the renewals, because a request may hang for longer than the lease lasts.
    const watch = async () => {
      while (timeLeft() > 0 && !over.signal.aborted) await clock.sleep(timeLeft(), over.signal);
    };
    let wasHeld = true;
    const end = () => {
      if (!over.signal.aborted && !done.aborted) {
        wasHeld = false;
        onLost();
      }
      over.abort();
    };
    const keeping = Promise.all([renew().finally(end), watch().finally(end)]).then(() => wasHeld);
    // The caller awaits it once the receiver has stopped.
    keeping.catch(() => {});
    return keeping;
  }

  async release(): Promise<void> {
    const { record, tag } = await this.#read();
    if (record?.holder === this.#holder) await this.#write(0, tag);
  }

  /** Takes or renews the lease. The record names its holder, so a write whose reply was lost is found by the next try. */
  async #claim(): Promise<'held' | 'taken' | 'unknown'> {
    try {
      const { record, tag } = await this.#read();
      const now = this.#ports.clock.now();
      if (record && record.holder !== this.#holder && isLeased({ leasedUntil: record.until }, now, LEASE_MS))
        return 'taken';
      if (!(await this.#write(now + LEASE_MS, tag))) return 'unknown';
      this.#until = now + LEASE_MS;
      return 'held';
    } catch (error) {
      if (isTransient(error)) return 'unknown';
      throw error;
    }
  }

  async #read(): Promise<{ record?: LeaseRecord; tag?: string }> {
    const item = await this.#ports.table.get(receiverLeaseKey(this.#sourceId));
    if (!item) return {};
    return { record: decodeValue(item.value, `The lease of receiver ${this.#sourceId}`) as LeaseRecord, tag: item.tag };
  }

  #write(until: number, expected: string | undefined): Promise<boolean> {
    const value = encodeValue({ holder: this.#holder, until } satisfies LeaseRecord);
    return this.#ports.table.swap(receiverLeaseKey(this.#sourceId), { value, tag: this.#ports.uniqueId() }, expected);
  }
}
