/**
 * Messages that a cut has stored and deleted from the queue, in order to receive more than SQS lets it keep in flight.
 * The spool counts as the front of the queue: a cut reads it first, and deletes from it once the plan is stored. What
 * is read from it twice is known for a duplicate, as any message is. A file is named `<number>-<attempt>`, and has
 * frames of `[messageId, body, sequence or null, details?]`.
 */
import { readObject } from '../../storage/blobs.ts';
import { FrameWriter, readFrames } from '../../storage/frames.ts';
import { type MessageDetails, ObjectGoneError, type Ports, type QueueMessage } from '../../storage/ports.ts';
import { type Amount, amountOfMessages, plus } from './slices.ts';

export type Message = Omit<QueueMessage, 'receipt'>;

type Stored = [id: string, body: string, sequence: string | null, details?: MessageDetails];

const NUMBER_DIGITS = 15;
const FILE_NAME = /^\d{15}-[0-9a-z]+$/;

/** One cut's view of the spool. */
export class Spool {
  /** All that this cut has read or added. */
  readonly messages: Message[] = [];
  amount: Amount = { records: 0, bytes: 0 };
  readonly #ports: Ports;
  readonly #folder: string;
  readonly #paths = new Set<string>();
  #lastNumber = 0;

  constructor(ports: Ports, folder: string) {
    this.#ports = ports;
    this.#folder = folder;
  }

  /** Reads the files that this cut has not seen, oldest first, while `wantsMore`. Gives how many are left. */
  async read(wantsMore: () => boolean = () => true): Promise<number> {
    const unseen: string[] = [];
    for await (const { path } of this.#ports.objects.list(this.#folder)) {
      const name = path.slice(this.#folder.length);
      if (!FILE_NAME.test(name) || this.#paths.has(path)) continue;
      unseen.push(path);
      this.#lastNumber = Math.max(this.#lastNumber, Number(name.slice(0, NUMBER_DIGITS)));
    }
    for (const [index, path] of unseen.sort().entries()) {
      if (!wantsMore()) return unseen.length - index;
      this.#note(path, await this.#readFile(path));
    }
    return 0;
  }

  /** Resolves once they are durable. */
  async add(messages: readonly Message[]): Promise<void> {
    const { objects, clock } = this.#ports;
    const frames = new FrameWriter({ compress: true });
    for (const { id, body, sequence = null, details } of messages) {
      frames.add((details ? [id, body, sequence, details] : [id, body, sequence]) satisfies Stored);
    }
    this.#lastNumber = Math.max(this.#lastNumber + 1, Math.floor(clock.now()));
    const path = `${this.#folder}${String(this.#lastNumber).padStart(NUMBER_DIGITS, '0')}-${this.#ports.uniqueId()}`;
    await objects.put(path, frames.take());
    this.#note(path, messages);
  }

  /** Deletes the files that `messages` came from. */
  async delete(): Promise<void> {
    if (this.#paths.size > 0) await this.#ports.objects.delete([...this.#paths]);
  }

  #note(path: string, messages: readonly Message[]): void {
    this.#paths.add(path);
    this.amount = plus(this.amount, amountOfMessages(messages));
    // A receipt is several times the size of a short message, so it is let go.
    for (const { id, body, sequence, details } of messages) this.messages.push({ id, body, sequence, details });
  }

  async #readFile(path: string): Promise<Message[]> {
    try {
      const stored = [...readFrames(await readObject(this.#ports.objects, path), path)].flat() as Stored[];
      return stored.map(([id, body, sequence, details]) => ({ id, body, sequence: sequence ?? undefined, details }));
    } catch (error) {
      // An earlier cut has been acknowledged since the listing.
      if (error instanceof ObjectGoneError) return [];
      throw error;
    }
  }
}
