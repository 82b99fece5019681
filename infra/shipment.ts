/** The files that a pipeline names. A function holds them as they lie in the project, so the same paths lead to them. */
import { mkdirSync, readdirSync, readFileSync, type Stats, statSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, resolve } from 'node:path';
import { messageOf, usageError } from '../engine/errors.ts';
import { isInside, wayTo } from './paths.ts';

/** Beside the bundle, so that no name can clash with its own. */
const FOLDER = 'project';
/** Lambda allows 250 MB for a function and its layers. */
const MAX_BYTES = 240 * 2 ** 20;

interface ShippedFile {
  /** In the function's folder. */
  place: string;
  contents: Buffer;
  mode: number;
}

export class Shipment {
  /** The nearest folder that holds the working directory, the pipeline file and all that is shipped. */
  readonly root: string;
  readonly files: ShippedFile[] = [];
  readonly isEmpty: boolean;
  #bytes = 0;

  constructor(entry: string, names: readonly string[]) {
    const paths = [...new Set(names.map((name) => resolve(name)))].sort();
    let root = process.cwd();
    while (root !== dirname(root) && ![entry, ...paths].every((path) => isInside(root, path))) root = dirname(root);
    this.root = root;
    for (const path of paths) this.#add(path);
    this.isEmpty = paths.length === 0;
    // An archive keeps no empty folder, and code may expect this one.
    this.files.push({ place: `${this.workingDirectory}/.millrace-keep`, ...EMPTY });
  }

  get workingDirectory(): string {
    return this.placeOf(process.cwd());
  }

  /** Where a path of this machine lies in a function's folder. */
  placeOf(path: string): string {
    return posix.join(FOLDER, wayTo(this.root, path));
  }

  /** The path of this machine that a place in a function's folder stands for. */
  originOf(place: string): string {
    return resolve(this.root, posix.relative(`/${FOLDER}`, `/${place}`));
  }

  writeTo(folder: string): void {
    for (const { place, contents, mode } of this.files) {
      mkdirSync(dirname(join(folder, place)), { recursive: true });
      writeFileSync(join(folder, place), contents, { mode });
    }
  }

  #add(path: string): void {
    const stats = statsOf(path);
    if (stats.isDirectory()) {
      for (const name of readdirSync(path).sort()) this.#add(join(path, name));
      return;
    }
    if (!stats.isFile())
      throw usageError(`${path} is not a plain file, so it cannot be shipped. Take it out of \`files\`.`);
    if ((this.#bytes += stats.size) > MAX_BYTES) {
      throw usageError(
        `With ${path}, \`files\` passes the 250 MB that Lambda allows. Name fewer, or read them from S3.`,
      );
    }
    // Lambda reads it as another user, which a private .env would refuse.
    this.files.push({
      place: this.placeOf(path),
      contents: readFileSync(path),
      mode: stats.mode & 0o100 ? 0o755 : 0o644,
    });
  }
}

const EMPTY = { contents: Buffer.alloc(0), mode: 0o644 };

function statsOf(path: string): Stats {
  try {
    return statSync(path);
  } catch (error) {
    throw usageError(
      `\`files\` names ${path}, which cannot be read (${messageOf(error)}). Name a file or a folder, and no glob. ` +
        'A relative path starts at the working directory.',
    );
  }
}
