import { expect } from 'vitest';
import type { ObjectStore, Queue, QueueMessage, ReadRange } from '../../engine/storage/ports.ts';

export const bytes = (text: string) => Buffer.from(text);

export async function collect<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}

export async function readText(objects: ObjectStore, path: string, range?: ReadRange): Promise<string> {
  return Buffer.concat(await collect(objects.read(path, range))).toString();
}

export async function listPaths(objects: ObjectStore, folder: string, recursive = false): Promise<string[]> {
  return (await collect(objects.list(folder, { recursive }))).map(({ path }) => path).sort();
}

/** Receives until `count` messages have come. */
export async function receiveAll(queue: Queue, count: number, hideFor = 60_000): Promise<QueueMessage[]> {
  const messages: QueueMessage[] = [];
  while (messages.length < count) messages.push(...(await queue.receive({ max: count - messages.length, hideFor })));
  return messages;
}

/** Matches a `MillraceError` in `toMatchObject`. */
export function failure(kind: string, message: RegExp | string) {
  return {
    kind,
    message: typeof message === 'string' ? expect.stringContaining(message) : expect.stringMatching(message),
  };
}
