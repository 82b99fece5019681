/** Gathers each cut's messages: first those in the spool, then those in the queue. */
import type { CutContext } from '../../contract/source.ts';
import { spoolFolder } from '../../storage/names.ts';
import type { Ports, Queue, QueueMessage } from '../../storage/ports.ts';
import { MAX_CUT_MESSAGES, pollQueue, type PollRequest } from './poll.ts';
import { type Amount, isPositive, minus } from './slices.ts';
import { type Message, Spool } from './spool.ts';

export interface Delivery {
  /** With their duplicates. A FIFO queue's are in order. */
  messages: Message[];
  /** About how many are left, or 0 if it reached the end of the queue. */
  waiting: number;
  acknowledge: () => Promise<void>;
}

type QueueTraits = Pick<PollRequest, 'isDepthRough' | 'isFifo' | 'withDetails'>;

/** A spool must be listed in every cut. At shorter intervals that is costly, and a cut ends before it would need one. */
const SPOOLING_INTERVAL_MS = 60_000;

export class Inbox {
  readonly #traits: QueueTraits;
  /** The last cut's messages. If that cut is thrown away, the next starts from them instead of waiting for their return. */
  #unacknowledged: { ports: Ports; position: string; messages: QueueMessage[] } | undefined;
  /** A pipeline that does not spool looks once, for what it left when its interval was longer. */
  #isSpoolEmpty = false;

  constructor(traits: QueueTraits) {
    this.#traits = traits;
  }

  /** `position` changes with every commit that took or forgot anything. */
  async receive(context: CutContext<unknown>, queue: Queue, limit: Amount, position: string): Promise<Delivery> {
    const { ports, sourceId, batchInterval, draining } = context;
    const { isFifo } = this.#traits;
    const spools = isFifo || batchInterval >= SPOOLING_INTERVAL_MS;
    const spool = new Spool(ports, spoolFolder(ports, sourceId));
    const hasRoom = () => isPositive(minus(limit, spool.amount)) && spool.messages.length < MAX_CUT_MESSAGES;
    const unread = spools || !this.#isSpoolEmpty ? await spool.read(hasRoom) : 0;
    this.#isSpoolEmpty = unread + spool.messages.length === 0;

    // What is in flight is later than all that is spooled, and must not overtake it.
    const inFlight = unread === 0 ? this.#carriedOver(ports, position) : [];
    const request = { ...this.#traits, queue, ports, batchInterval, draining, inFlight };
    const reachedEnd =
      unread === 0 &&
      hasRoom() &&
      (await pollQueue({ ...request, room: minus(limit, spool.amount), spool: spools ? spool : undefined }));
    // A scheduler that has lost its lease, and does not know it yet, may have spooled earlier messages of a group.
    if (isFifo && unread === 0 && spool.messages.length + inFlight.length > 0) await spool.read();

    const messages = [...spool.messages, ...inFlight];
    return {
      messages: isFifo ? messages.sort(bySequence) : messages,
      waiting: unread + (reachedEnd ? 0 : await queue.depth().catch(() => 1)),
      acknowledge: async () => {
        if (this.#unacknowledged?.messages === inFlight) this.#unacknowledged = undefined;
        await spool.delete();
        if (inFlight.length > 0) await queue.delete(inFlight.map(({ receipt }) => receipt));
      },
    };
  }

  lookAtSpool(): void {
    this.#isSpoolEmpty = false;
  }

  /** They are good only while no commit has come between, since another scheduler may have taken and forgotten them. */
  #carriedOver(ports: Ports, position: string): QueueMessage[] {
    const last = this.#unacknowledged;
    const messages = last?.ports === ports && last.position === position ? [...last.messages] : [];
    this.#unacknowledged = { ports, position, messages };
    return messages;
  }
}

/** Sequence numbers have up to 128 bits, in decimal. */
function bySequence({ sequence: a = '' }: Message, { sequence: b = '' }: Message): number {
  return a.length - b.length || Number(a > b) - Number(a < b);
}
