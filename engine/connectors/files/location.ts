/** Which files a path, folder or glob stands for. */
import { MillraceError } from '../../errors.ts';
import { comparePaths } from '../../storage/port-rules.ts';
import type { ObjectInfo, ObjectStore } from '../../storage/ports.ts';

const WILDCARD = /[*?[{]/;
const HIDDEN = /(^|\/)[._]/;

interface Pattern {
  matches(name: string): boolean;
  mayLeadOn(folders: string[]): boolean;
}

/** The files that a source reads. */
export interface Scope {
  includes(path: string): boolean;
  /** In order of path, with the objects that it does not include, since they take as long to list. */
  list(objects: ObjectStore, after?: string, folder?: string): AsyncGenerator<ObjectInfo, undefined>;
}

export class Location implements Scope {
  /** As the user wrote it, less what makes no difference. */
  readonly path: string;
  /** The folder under which its files lie, unless it turns out to be one file. */
  readonly folder: string;
  readonly #glob: string | undefined;
  #pattern: Pattern | undefined;

  constructor(path: string) {
    this.path = path.replace(/^(\.\/+)+/, '').replace(/(?<=[^/])\/+$/, '') || '.';
    const wildcard = this.path.search(WILDCARD);
    if (wildcard < 0) {
      this.folder = this.path === '.' ? '' : this.path.replace(/\/?$/, '/');
    } else {
      this.folder = this.path.slice(0, this.path.lastIndexOf('/', wildcard) + 1);
      this.#glob = this.path.slice(this.folder.length);
    }
  }

  /** The folder that holds it, whether it is a file or a folder. */
  get enclosingFolder(): string {
    return this.mayBeFile ? parentFolder(this.path) : this.folder;
  }

  /** A deployment cannot look, so it goes by the extension. */
  get looksLikeFile(): boolean {
    return this.mayBeFile && /[^/.]\.\w+$/.test(this.path);
  }

  get mayBeFile(): boolean {
    return this.#glob === undefined && !/^(\.|\/|s3:\/\/[^/]*)$/.test(this.path);
  }

  /** Must resolve before `includes` or `skipsFolder` is called. */
  async prepare(): Promise<void> {
    if (this.#glob !== undefined) this.#pattern ??= await compile(this.#glob);
  }

  includes(path: string): boolean {
    if (!path.startsWith(this.folder)) return path === this.path;
    const name = path.slice(this.folder.length);
    return !HIDDEN.test(name) && (this.#pattern?.matches(name) ?? true);
  }

  /** As `includes`, for a path that `objects.resolve` gave. */
  includesResolved(path: string, objects: ObjectStore): boolean {
    const folder = objects.resolve(this.folder);
    return path.startsWith(folder) && this.includes(this.folder + path.slice(folder.length));
  }

  readonly skipsFolder = (folder: string): boolean => {
    const name = folder.slice(this.folder.length, -1);
    return HIDDEN.test(name) || this.#pattern?.mayLeadOn(name.split('/')) === false;
  };

  async *list(
    objects: ObjectStore,
    after?: string,
    folder = this.folder,
    skip = this.skipsFolder,
  ): AsyncGenerator<ObjectInfo, undefined> {
    await this.prepare();
    let isFolder = after !== undefined || folder !== this.folder || !this.mayBeFile;
    for await (const file of objects.list(folder, { recursive: true, skip, after })) {
      isFolder ||= this.includes(file.path);
      yield file;
    }
    if (isFolder) return;
    const file = await objects.stat(this.path).catch((error: unknown) => {
      // A role that may read `in/*` is refused a look at `in`.
      if (this.looksLikeFile || !(error instanceof MillraceError) || error.kind === 'transient') throw error;
    });
    if (file) yield file;
  }
}

/** With its slash, or empty. */
export function parentFolder(path: string): string {
  return path.replace(/[^/]*$/, '');
}

export function byPath(a: { path: string }, b: { path: string }): number {
  return comparePaths(a.path, b.path);
}

/** As in Spark, a glob that matches a folder takes the files in it. */
async function compile(glob: string): Promise<Pattern> {
  const { default: picomatch } = await import('picomatch');
  // These are common in names, and picomatch would read them as a regular expression's.
  const matcher = (pattern: string | string[]) =>
    picomatch(
      [pattern].flat().map((each) => each.replace(/(?<!\\)[()|"+]/g, '\\$&')),
      { nonegate: true, noextglob: true, posix: true },
    );
  const matches = matcher([glob, `${glob}/**/*`]);
  const segments = glob.split('/');
  const irregular = segments.findIndex((segment) => segment === '' || /\*\*|\{[^}]*$/.test(segment));
  const levels = segments.slice(0, irregular < 0 ? undefined : irregular).map(matcher);
  return {
    matches: (name) => matches(name),
    mayLeadOn: (folders) => folders.every((name, depth) => levels[depth]?.(name) ?? true),
  };
}
