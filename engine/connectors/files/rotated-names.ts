/** The names that rotation gives to a log's earlier files, and the files beside a log that have such names. */
import { MillraceError } from '../../errors.ts';
import { COMPRESSED_NAME } from '../../formats/compression/codecs.ts';
import { comparePaths } from '../../storage/port-rules.ts';
import type { ObjectInfo, ObjectStore } from '../../storage/ports.ts';
import { type Location, parentFolder, type Scope } from './location.ts';

export interface RotatedName {
  /** The path of the log that it was rotated from. */
  log: string;
  /** A number or a date. It is empty for `app.log.gz`. */
  stamp: string;
  /** As in `app.1.log`, which may as well be a log of its own. */
  isInside: boolean;
}

const STAMP = String.raw`\.\d{1,3}|[-._](?:(?:19|20)\d\d-?\d\d-?\d\d|\d{10})(?:[-._T:]?\d){0,14}`;
const AT_END = new RegExp(`^(.*?[^/])(${STAMP})$`, 's');
const INSIDE = new RegExp(String.raw`^(.*?[^/])(${STAMP})\.log$`, 's');

/** `app.log.1`, `app.log-20261220`, `app.1.log` and the like, compressed or not. */
export function rotatedName(path: string): RotatedName | undefined {
  const plain = path.replace(COMPRESSED_NAME, '');
  const atEnd = /\d$/.test(plain) && AT_END.exec(plain);
  if (atEnd) return { log: atEnd[1]!, stamp: atEnd[2]!, isInside: false };
  const inside = /\d\.log$/.test(plain) && INSIDE.exec(plain);
  if (inside) return { log: `${inside[1]}.log`, stamp: inside[2]!, isInside: true };
  return plain === path ? undefined : { log: plain, stamp: '', isInside: false };
}

export function logOf(path: string): string {
  return rotatedName(path)?.log ?? path;
}

/** Numbers count back in time, and dates forward. The log itself comes last. */
export function oldestFirst({ path: a }: { path: string }, { path: b }: { path: string }): number {
  const ageOf = (path: string) => {
    const stamp = rotatedName(path)?.stamp;
    return stamp === undefined ? -2 : /^\.\d{1,3}$/.test(stamp) ? Number(stamp.slice(1)) : -1;
  };
  return ageOf(b) - ageOf(a) || comparePaths(a, b);
}

/** Some logs and their rotated files as they are now, in order of path. Each folder is listed once. */
export async function listLogs(objects: ObjectStore, logs: ReadonlySet<string>): Promise<ObjectInfo[]> {
  const stems = new Map<string, string[]>();
  for (const log of logs) {
    const folder = parentFolder(log);
    if (!stems.has(folder)) stems.set(folder, []);
    stems.get(folder)!.push(log.replace(/(?<=[^/])\.log$/, ''));
  }
  const files: ObjectInfo[] = [];
  for (const [folder, names] of stems) {
    names.sort(comparePaths);
    // All of a log's names lie between these two.
    const after = Array.from(names[0]!).slice(0, -1).join('');
    const until = names
      .map((name) => `${name}\u{10FFFF}`)
      .sort(comparePaths)
      .at(-1)!;
    for await (const file of objects.list(folder, { after })) {
      if (comparePaths(file.path, until) > 0) break;
      if (logs.has(file.path) || logs.has(logOf(file.path))) files.push(file);
    }
  }
  return files;
}

/** A scope on disk, and with it the files that its logs have been rotated to, so that they are watched and listed too. */
export class WithRotated implements Scope {
  readonly #inner: Scope;
  readonly #location: Location;

  constructor(inner: Scope, location: Location) {
    this.#inner = inner;
    this.#location = location;
  }

  includes(path: string): boolean {
    if (this.#inner.includes(path)) return true;
    const name = rotatedName(path);
    return Boolean(name?.stamp) && this.#inner.includes(name!.log);
  }

  async *list(objects: ObjectStore, after?: string, folder?: string): AsyncGenerator<ObjectInfo, undefined> {
    const { path, mayBeFile } = this.#location;
    let isFile = mayBeFile && folder === undefined;
    const itself: ObjectInfo[] = [];
    for await (const file of this.#inner.list(objects, after, folder)) {
      if (file.path === path) itself.push(file);
      else {
        isFile = false;
        yield file;
      }
    }
    if (!isFile) return;
    const files = await listLogs(objects, new Set([path])).catch((error: unknown) => {
      // The folder may let the file be read and not itself.
      if (error instanceof MillraceError && error.kind === 'input') return itself;
      throw error;
    });
    yield* files.filter((file) => after === undefined || comparePaths(file.path, after) > 0);
  }
}
