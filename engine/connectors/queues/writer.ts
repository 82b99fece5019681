/** Packs records into blocks and sends them, in order. Receivers and the producer client both write through it. */
import { MillraceError, messageOf, usageError } from '../../errors.ts';
import { backoff, retry } from '../../retry.ts';
import { FrameWriter } from '../../storage/frames.ts';
import type { Ports } from '../../storage/ports.ts';
import { type BlockHeader, blockObjectName, encodeBlock, type Reject } from './block-format.ts';
import { BLOCK_BYTES, checkFitsQueue, measure, type Measured, printed } from './records.ts';

/** Where blocks go. */
export interface Transport {
  send(bodies: string[]): Promise<void>;
  /** Stores a block that is too large for the queue. Without it, such a record is refused. */
  upload?(name: string, frames: Uint8Array): Promise<void>;
}

export interface BlockWriterOptions {
  ports: Pick<Ports, 'clock' | 'uniqueId' | 'log'>;
  transport: Transport;
  /** How long a record waits for others to share its block. */
  linger: number;
  /** How long sends may keep failing before the writer gives up. */
  retryFor: number;
  onFailure?(error: MillraceError): void;
}

interface OpenBlock extends Pick<BlockHeader, 'kind' | 'count' | 'bytes'> {
  frames: FrameWriter;
  closed: AbortController;
}

/** A file for the block folder that no batch reads or deletes. */
type Attachment = [name: string, bytes: Buffer];
type ClosedBlock = BlockHeader & ReturnType<typeof encodeBlock> & { attachment?: Attachment };

/** JSON may write it six times as long, and it must still fit a block. */
const MAX_REJECT_BYTES = 1024 * 1024;
const SHOWN_CHARACTERS = 4096;
const BLOCKS_PER_SEND = 10;
/** With this much unsent, `room` makes the caller wait. */
const FULL_BYTES = 4 * 1024 * 1024;
/** Only a caller that does not wait gets this far. */
const OVERFLOW_BYTES = 256 * 1024 * 1024;
const FIRST_RETRY_MS = 100;
const LONGEST_RETRY_MS = 5000;

export class BlockWriter {
  /** Aborts, with the error, once the writer has given up. */
  readonly failed: AbortSignal;
  readonly #failure = new AbortController();
  readonly #options: BlockWriterOptions;
  readonly #producer: string;
  readonly #unsent: ClosedBlock[] = [];
  #unsentBytes = 0;
  #open: OpenBlock | undefined;
  #nextSequence = 0;
  #isSending = false;
  #giveUpAt = Infinity;
  #progress = nextEvent();

  constructor(options: BlockWriterOptions) {
    this.#options = options;
    this.failed = this.#failure.signal;
    const startedAt = Math.max(0, Math.floor(options.ports.clock.now()));
    this.#producer = startedAt.toString(36).padStart(9, '0') + options.ports.uniqueId();
  }

  get isFull(): boolean {
    return this.#unsentBytes >= FULL_BYTES;
  }

  /** Takes a copy of the record, or throws and takes nothing. */
  add(record: unknown): void {
    this.#add('records', measure(record));
  }

  /**
   * For a receiver, which has nobody to hand a record back to, and would drop its neighbours if it were thrown out of
   * its loop. A record that cannot be stored goes to the batch as a bad one, in its printed form.
   */
  addOrReject(record: unknown): void {
    let measured: Measured;
    try {
      measured = measure(record);
    } catch (error) {
      return this.#rejectUnstorable(record, messageOf(error));
    }
    this.#add('records', measured);
  }

  /** Sends input that could not be read to the batch, whose policy for bad records then deals with it. */
  reject(...reject: Reject): void {
    this.#add('rejects', measure(reject));
  }

  /** Resolves once the writer is no longer full, has failed, or `signal` aborts. */
  async room(signal?: AbortSignal): Promise<void> {
    const wake = () => this.#announce();
    signal?.addEventListener('abort', wake);
    while (this.isFull && !this.failed.aborted && !signal?.aborted) await this.#progress.happened;
    signal?.removeEventListener('abort', wake);
  }

  /** Resolves once all that was added before the call is durable. */
  async flush(): Promise<void> {
    this.#cut();
    const end = this.#nextSequence;
    while ((this.#unsent[0]?.sequence ?? end) < end) {
      this.failed.throwIfAborted();
      await this.#progress.happened;
    }
  }

  /** From now on, a send that fails is tried again only until `ms` have passed. */
  giveUpIn(ms: number): void {
    this.#giveUpAt = Math.min(this.#giveUpAt, this.#options.ports.clock.now() + ms);
  }

  #rejectUnstorable(record: unknown, reason: string): void {
    const text = printed(record);
    if (Buffer.byteLength(text) <= MAX_REJECT_BYTES) return this.reject(text, reason);
    this.#cut();
    const name = `${this.#producer}-${this.#nextSequence}.rejected`;
    this.reject(text.slice(0, SHOWN_CHARACTERS), `${reason} (all of it is in the source's block folder, as ${name})`);
    this.#cut([name, Buffer.from(text)]);
  }

  #add(kind: OpenBlock['kind'], { value, bytes }: Measured): void {
    this.failed.throwIfAborted();
    if (this.#unsentBytes >= OVERFLOW_BYTES) {
      throw usageError('256 MiB of records wait for the queue, so no more are taken. Await each store or send.');
    }
    if (!this.#options.transport.upload) checkFitsQueue({ value, bytes });
    if (this.#open && (this.#open.kind !== kind || this.#open.bytes + bytes > BLOCK_BYTES)) this.#cut();
    const block = (this.#open ??= this.#begin(kind));
    block.frames.add(value);
    block.count++;
    block.bytes += bytes;
    if (block.bytes >= BLOCK_BYTES) this.#cut();
  }

  #begin(kind: OpenBlock['kind']): OpenBlock {
    const { ports, linger } = this.#options;
    const closed = new AbortController();
    void ports.clock.sleep(linger, closed.signal).then(() => closed.signal.aborted || this.#cut());
    return { kind, count: 0, bytes: 0, frames: new FrameWriter({ compress: true }), closed };
  }

  #cut(attachment?: Attachment): void {
    if (!this.#open) return;
    const { frames, closed, ...sizes } = this.#open;
    this.#open = undefined;
    closed.abort();
    const header = { producer: this.#producer, sequence: this.#nextSequence++, ...sizes };
    const block = { ...header, ...encodeBlock(header, frames.take()), attachment };
    this.#unsent.push(block);
    this.#unsentBytes += weigh(block);
    if (!this.#isSending) void this.#sendAll();
  }

  async #sendAll(): Promise<void> {
    this.#isSending = true;
    try {
      while (this.#unsent.length > 0) {
        // A turn of the event loop, which a caller that stores in a tight loop would otherwise never allow.
        await this.#options.ports.clock.sleep(0);
        const blocks = this.#unsent.slice(0, BLOCKS_PER_SEND);
        await this.#sendUntilDone(blocks);
        for (const block of this.#unsent.splice(0, blocks.length)) this.#unsentBytes -= weigh(block);
        this.#announce();
      }
      this.#isSending = false;
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Each try carries the same ids, so one that failed after it took effect does no harm. */
  async #sendUntilDone(blocks: ClosedBlock[]): Promise<void> {
    const { ports, transport, retryFor } = this.#options;
    const { clock, log } = ports;
    const deadline = clock.now() + retryFor;
    const send = async () => {
      for (const block of blocks) {
        if (block.object) await transport.upload!(blockObjectName(block), block.object);
        if (block.attachment) await transport.upload!(...block.attachment);
      }
      await transport.send(blocks.map(({ body }) => body));
    };
    await retry(send, {
      clock,
      pause: (failures, error) => {
        if (clock.now() >= Math.min(deadline, this.#giveUpAt)) return undefined;
        if (failures === 1) log.warn(`${messageOf(error)} Trying again.`);
        return backoff(failures, FIRST_RETRY_MS, LONGEST_RETRY_MS);
      },
    });
  }

  #fail(cause: unknown): void {
    this.#cut();
    const count = this.#unsent.reduce((sum, block) => sum + block.count, 0);
    const message = `${messageOf(cause)} The last ${count === 1 ? 'record' : `${count} records`} may not have reached the queue.`;
    const error = new MillraceError(cause instanceof MillraceError ? cause.kind : 'storage', message, { cause });
    this.#failure.abort(error);
    this.#options.onFailure?.(error);
    this.#announce();
  }

  #announce(): void {
    this.#progress.announce();
    this.#progress = nextEvent();
  }
}

/** About the memory that a waiting block takes, or that its records will. Tiny blocks count for their overhead. */
const weigh = ({ bytes, attachment }: ClosedBlock): number => Math.max(bytes, 1024) + (attachment?.[1].length ?? 0);

function nextEvent(): { happened: Promise<void>; announce: () => void } {
  let announce!: () => void;
  const happened = new Promise<void>((resolve) => (announce = resolve));
  return { happened, announce };
}
