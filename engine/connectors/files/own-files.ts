/** Keeps a source from reading what the pipeline makes of that source's records, which would never end. */
import type { Source } from '../../contract/source.ts';
import { usageError } from '../../errors.ts';
import type { OutputNode, Pipeline } from '../../plan/graph.ts';
import { withUpstream } from '../../plan/stream-node.ts';
import { deadLetterFolder, outputFolder, partName, TABLE_FILE, tableFileName } from '../../storage/names.ts';
import type { ObjectStore, Ports } from '../../storage/ports.ts';
import type { Location, Scope } from './location.ts';

/** The pipeline's file sources, each with what it reads. */
export type Locations = ReadonlyMap<Source, Location>;

interface FileOutput {
  node: OutputNode;
  prefix: string;
  wrote(resolvedPath: string): boolean;
  /** The resolved path of one such file. */
  sample: string;
}

const INTERNAL = /^(blobs|blocks|database|dead-letters|spool|stranded)\//;
const MADE_FOR_USERS = /(^|\/)(dead-letters|stranded)(\/|$)/;

/** A location, less the engine's own files. Paths are resolved when it is made, so make another once links may have changed. */
export class OwnFiles implements Scope {
  readonly #location: Location;
  readonly #folder: string;
  readonly #storageRoot: string;
  readonly #deadLetters: string;
  /** A path that names the dead letters or the stranded files is meant to read them. */
  readonly #namesThem: boolean;
  readonly #outputs: FileOutput[];

  /** `fed` are the outputs that this source's records reach. */
  constructor(location: Location, ports: Ports, fed: readonly OutputNode[]) {
    this.#location = location;
    this.#folder = ports.objects.resolve(location.folder);
    this.#storageRoot = ports.objects.resolve(ports.storageRoot);
    this.#deadLetters = ports.objects.resolve(deadLetterFolder(ports));
    this.#outputs = fileOutputs(fed, ports);
    const isInside = this.#folder.startsWith(this.#storageRoot);
    const glob = location.path.slice(location.folder.length);
    this.#namesThem = MADE_FOR_USERS.test((isInside ? this.#folder.slice(this.#storageRoot.length) : '') + glob);
  }

  includes(path: string): boolean {
    return this.#location.includes(path) && !this.#isInternal(path);
  }

  readonly skipsFolder = (folder: string): boolean => this.#location.skipsFolder(folder) || this.#isInternal(folder);

  list(objects: ObjectStore, after?: string, folder?: string) {
    return this.#location.list(objects, after, folder, this.skipsFolder);
  }

  isDeadLetter(path: string): boolean {
    return path.startsWith(this.#location.folder) && this.#resolve(path).startsWith(this.#deadLetters);
  }

  /** The prefix of the output that wrote it, if one of those did. */
  outputOf(path: string): string | undefined {
    const resolved = this.#resolve(path);
    return this.#outputs.find((output) => output.wrote(resolved))?.prefix;
  }

  #isInternal(path: string): boolean {
    const resolved = this.#resolve(path);
    if (!resolved.startsWith(this.#storageRoot)) return false;
    const name = resolved.slice(this.#storageRoot.length);
    return INTERNAL.test(name) && !(this.#namesThem && MADE_FOR_USERS.test(name));
  }

  #resolve(path: string): string {
    return this.#folder + path.slice(this.#location.folder.length);
  }
}

export function outputsFedBy({ outputs }: Pipeline, source: Source): OutputNode[] {
  return outputs.filter(({ stream }) =>
    [...withUpstream([stream])].some(({ spec }) => spec.kind === 'source' && spec.source === source),
  );
}

/** One stream may read what another saves. If that leads back to the first, nothing says which link is the mistake. */
export function checkNoLoop(pipeline: Pipeline, source: Source, locations: Locations, ports: Ports): void {
  const reads = (location: Location, { sample }: FileOutput) => location.includesResolved(sample, ports.objects);
  const reached = new Set([source]);
  for (const writer of reached) {
    for (const output of fileOutputs(outputsFedBy(pipeline, writer), ports)) {
      for (const [reader, location] of locations) {
        if (outputsFedBy(pipeline, reader).includes(output.node) || !reads(location, output)) continue;
        if (reader === source) {
          throw usageError(
            `${output.node.name} writes to ${output.prefix}, which ${source.name} reads as part of ${source.identity}, ` +
              `and whose records come back to it through ${writer.identity}. Save to a folder outside ${source.identity}.`,
          );
        }
        reached.add(reader);
      }
    }
  }
}

function fileOutputs(outputs: readonly OutputNode[], { objects }: Ports): FileOutput[] {
  return outputs.flatMap((node): FileOutput | [] => {
    if (node.spec.kind === 'table') {
      const { folder, partitionBy, format } = node.spec.table;
      const root = objects.resolve(folder);
      const sample = root + partitionBy.map((name) => `${name}=0/`).join('') + tableFileName(0, 'a', format);
      return { node, prefix: folder, sample, wrote: (path) => path.startsWith(root) && TABLE_FILE.test(path) };
    }
    if (node.spec.kind !== 'files') return [];
    const { prefix, suffix, format } = node.spec;
    const before = objects.resolve(prefix && `${prefix}-`);
    const folder = outputFolder('', 0, suffix);
    const sample = before + folder + partName(0, format.extension);
    const afterTime = (path: string) => /^\d+(.*)/s.exec(path.slice(before.length))?.[1] ?? '';
    const wrote = (path: string) => path.startsWith(before) && afterTime(path).startsWith(`${folder.slice(1)}part-`);
    return { node, prefix, sample, wrote };
  });
}
