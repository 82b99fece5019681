import { createInterface } from 'node:readline';
import { Readable } from 'node:stream';
import type { DeadLetter } from '../compute/record-errors.ts';
import { MillraceError } from '../errors.ts';
import type { Storage } from '../storage/blobs.ts';
import { deadLetterFolder, SUCCESS_NAME } from '../storage/names.ts';

/** The record stays JSON text, since parsing would round a bigint. */
export type StoredLetter = Omit<DeadLetter, 'format' | 'record'> & { record: string };

/** The record is a line's last field, and no string before it can hold an unescaped quote. */
const RECORD_FIELD = ',"record":';

/** Up to `limit` dead letters of published batches, the latest batch first. */
export async function readDeadLetters(storage: Storage, limit: number): Promise<StoredLetter[]> {
  const letters: StoredLetter[] = [];
  for (const path of await publishedParts(storage)) {
    const input = Readable.from(storage.objects.read(path));
    try {
      for await (const line of createInterface({ input })) {
        if (letters.push(parseLetter(line, path)) >= limit) return letters;
      }
    } finally {
      input.destroy();
    }
  }
  return letters;
}

async function publishedParts(storage: Storage): Promise<string[]> {
  const root = deadLetterFolder(storage);
  const files: { path: string; time: number; name: string }[] = [];
  for await (const { path } of storage.objects.list(root, { recursive: true })) {
    const [time, name = ''] = path.slice(root.length).split('/');
    files.push({ path, time: Number(time), name });
  }
  const published = new Set(files.filter(({ name }) => name === SUCCESS_NAME).map(({ time }) => time));
  return files
    .filter(({ time, name }) => published.has(time) && name.startsWith('part-'))
    .sort((a, b) => b.time - a.time || (a.name < b.name ? -1 : 1))
    .map(({ path }) => path);
}

function parseLetter(line: string, path: string): StoredLetter {
  let letter: Partial<DeadLetter> | null = null;
  try {
    letter = JSON.parse(line) as Partial<DeadLetter> | null;
  } catch {
    // Refused below.
  }
  if (letter?.format !== 1) {
    throw new MillraceError('storage', `${path} is damaged, or a newer Millrace wrote it. Move it away, or upgrade.`);
  }
  const { time, operator, position, error } = letter as DeadLetter;
  const at = line.indexOf(RECORD_FIELD);
  return { time, operator, position, error, record: at < 0 ? 'null' : line.slice(at + RECORD_FIELD.length, -1) };
}
