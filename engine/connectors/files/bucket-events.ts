/** Learns of new objects from a queue that S3 notifications, or S3's events on EventBridge, are sent to. */
import { decodeKey, type S3Location } from '../../aws/s3-paths.ts';
import type { EventQueue, Ports, Queue, QueueMessage } from '../../storage/ports.ts';
import { pollQueue } from '../queues/poll.ts';
import { LONGEST_BETWEEN_LISTINGS_MS } from './cursor.ts';
import type { Changes, Watch } from './watch.ts';

/** The rest stay in the queue for the next batch. */
const MAX_MESSAGES = 5000;
/** A bucket's events begin about five minutes after they are turned on, which may be late in the deploy. */
const EVENTS_BEGIN_WITHIN_MS = 20 * 60_000;
const BETWEEN_EARLY_LISTINGS_MS = 30_000;

interface Subject {
  bucket?: { name?: unknown };
  object?: { key?: unknown };
}

interface BucketEvent {
  Event?: string;
  Records?: { s3?: Subject }[];
  detail?: Subject;
}

export class BucketEvents implements Watch {
  readonly isDurable = true;
  readonly #queue: Queue;
  readonly #folder: string;
  readonly #location: S3Location;
  readonly #ports: Ports;
  #createdAt: number | undefined;

  constructor({ queue, bucket, prefix }: EventQueue, folder: string, ports: Ports) {
    this.#queue = queue;
    this.#folder = folder;
    this.#location = { Bucket: bucket, Key: prefix };
    this.#ports = ports;
  }

  async changes({ batchInterval }: { batchInterval: number }): Promise<Changes> {
    const messages: QueueMessage[] = [];
    await pollQueue({
      queue: this.#queue,
      ports: this.#ports,
      room: { records: MAX_MESSAGES, bytes: Infinity },
      batchInterval,
      // A drain makes sure by listing.
      draining: false,
      isDepthRough: true,
      isFifo: false,
      inFlight: messages,
      spool: undefined,
    });
    return {
      paths: [...new Set(messages.flatMap(({ body }) => this.#pathsIn(body)))],
      acknowledge: () => this.#queue.delete(messages.map(({ receipt }) => receipt)),
    };
  }

  async timeToNextListing(now: number): Promise<number> {
    const isEarly = now < ((await this.deployedAt()) ?? -Infinity) + EVENTS_BEGIN_WITHIN_MS;
    return isEarly ? BETWEEN_EARLY_LISTINGS_MS : LONGEST_BETWEEN_LISTINGS_MS;
  }

  /** The queue is made by the deploy that adds the source. */
  async deployedAt(): Promise<number | undefined> {
    return (this.#createdAt ??= await this.#queue.createdAt?.());
  }

  close(): void {}

  #pathsIn(body: string): string[] {
    const objects = objectsIn(body);
    if (!objects)
      this.#ports.log.warn(
        `A message that is no S3 event was dropped from the queue of ${this.#folder || 'a bucket'}.`,
      );
    const { Bucket, Key: prefix } = this.#location;
    return (objects ?? []).flatMap(({ Bucket: bucket, Key }) => {
      if (bucket !== Bucket || Key.endsWith('/')) return [];
      // What was given as a folder may be one object.
      if (`${Key}/` === prefix) return [this.#folder.slice(0, -1)];
      return Key.startsWith(prefix) ? [this.#folder + Key.slice(prefix.length)] : [];
    });
  }
}

function objectsIn(body: string): S3Location[] | undefined {
  try {
    const { Event, Records, detail } = JSON.parse(body) as BucketEvent;
    if (Event === 's3:TestEvent') return [];
    // Notifications escape their keys. EventBridge does not promise either way, and a look at a wrong key is harmless.
    if (detail) return spellings(detail, (key) => [key, ...unescaped(key)]);
    return Records?.flatMap(({ s3 }) => spellings(s3, unescaped));
  } catch {
    return undefined;
  }
}

function spellings(subject: Subject | undefined, of: (key: string) => string[]): S3Location[] {
  const [Bucket, key] = [subject?.bucket?.name, subject?.object?.key];
  if (typeof Bucket !== 'string' || typeof key !== 'string') throw new TypeError('It names no object');
  return of(key).map((Key) => ({ Bucket, Key }));
}

function unescaped(key: string): string[] {
  try {
    return [decodeKey(key)];
  } catch {
    return [key];
  }
}
