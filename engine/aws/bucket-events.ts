/** Learns of new objects from a queue that S3 notifications, or S3's events on EventBridge, are sent to. */
import type { FolderChanges, FolderWatch, Log, Queue, QueueMessage } from '../storage/ports.ts';
import { decodeKey, type S3Location } from './s3-paths.ts';

const HIDE_MS = 60_000;
const MESSAGES_PER_RECEIVE = 10;
const MAX_CONCURRENT_RECEIVES = 16;
/** The rest stay in the queue for the next batch. */
const MAX_MESSAGES = 5000;

interface Subject {
  bucket?: { name?: unknown };
  object?: { key?: unknown };
}

interface BucketEvent {
  Event?: string;
  Records?: { s3?: Subject }[];
  detail?: Subject;
}

export class BucketEvents implements FolderWatch {
  readonly isDurable = true;
  readonly #queue: Queue;
  readonly #folder: string;
  readonly #location: S3Location;
  readonly #log: Log;

  /** `location` is where `folder` lies. */
  constructor(queue: Queue, folder: string, location: S3Location, log: Log) {
    this.#queue = queue;
    this.#folder = folder;
    this.#location = location;
    this.#log = log;
  }

  async changes(): Promise<FolderChanges> {
    const messages: QueueMessage[] = [];
    const receive = () => this.#queue.receive({ max: MESSAGES_PER_RECEIVE, hideFor: HIDE_MS });
    for (let receives = 1; receives > 0 && messages.length < MAX_MESSAGES;) {
      const received = (await Promise.all(Array.from({ length: receives }, receive))).flat();
      messages.push(...received);
      receives = Math.min(MAX_CONCURRENT_RECEIVES, Math.ceil((2 * received.length) / MESSAGES_PER_RECEIVE));
    }
    return {
      paths: [...new Set(messages.flatMap(({ body }) => this.#pathsIn(body)))],
      acknowledge: () => this.#queue.delete(messages.map(({ receipt }) => receipt)),
    };
  }

  close(): void {}

  #pathsIn(body: string): string[] {
    const objects = objectsIn(body);
    if (!objects)
      this.#log.warn(`A message that is no S3 event was dropped from the queue of ${this.#folder || 'a bucket'}.`);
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
