import { sourceStream } from '../../engine/api/sources.ts';
import { type DStream, StreamingContext, type StreamingContextOptions } from '../../engine/index.ts';
import { readHead } from '../../engine/storage/head.ts';
import { Harness, type HarnessOptions } from '../../engine/testing/harness.ts';
import type { MemoryPorts } from '../../engine/testing/memory-ports.ts';
import { logSource } from './log-source.ts';

export type Program = (words: DStream<string>, ssc: StreamingContext) => void;

/** Versions of one pipeline over the same stored data, in memory. It reads `log`, and its interval is a second. */
export class Rig extends Harness {
  declare readonly ports: MemoryPorts;
  readonly log: string[] = [];

  constructor(options?: Omit<HarnessOptions, 'ports'>) {
    super(options);
  }

  deploy(program: Program, options?: Partial<StreamingContextOptions>): Promise<void> {
    const ssc = new StreamingContext({ name: 'rig', batchInterval: 1000, ...options });
    program(sourceStream(ssc.graph, logSource(this.log), undefined), ssc);
    return this.load(ssc);
  }

  /** Appends the words to the log, and ticks. */
  feed(time: number, ...words: string[]) {
    this.log.push(...words);
    return this.tickAt(time);
  }

  async head() {
    return (await readHead(this.ports)).head;
  }

  /** The sorted lines of a finished output folder, or `undefined` if there is none. */
  lines(folder: string): string[] | undefined {
    const { objects } = this.ports.objects;
    if (!objects.has(`${folder}/_SUCCESS`)) return undefined;
    const parts = [...objects].filter(([path]) => path.startsWith(`${folder}/part-`));
    return parts.flatMap(([, { bytes }]) => bytes.toString().trimEnd().split('\n')).sort();
  }

  /** Every item and object, by name. */
  stored(): Map<string, Uint8Array> {
    const items = [...this.ports.table.spaces].flatMap(([space, named]) =>
      [...named].map(([name, { value }]) => [`${space}/${name}`, value] as const),
    );
    return new Map([...items, ...[...this.ports.objects.objects].map(([path, { bytes }]) => [path, bytes] as const)]);
  }

  blobs(): string[] {
    return [...this.stored().keys()].flatMap((name) => /blobs\/(.*)/.exec(name)?.[1] ?? []);
  }
}

export const ones = (words: DStream<string>) => words.map((word): [string, number] => [word, 1]);

export const total = (values: number[], sum = 0) => values.reduce((a, b) => a + b, sum);

/** Saves each word's running count under `out/totals`. */
export const countWords: Program = (words) => ones(words).updateStateByKey(total).saveAsTextFiles('out/totals');

/** Holds work up until the test lets it go. */
export function gate() {
  let [arrive, open] = [() => {}, () => {}];
  const reached = new Promise<void>((resolve) => (arrive = resolve));
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { reached, open, pass: () => (arrive(), opened) };
}
