/** The files that a pipeline's outputs have published. */
import type { Pipeline } from '../engine/plan/graph.ts';
import { outputFolder, SUCCESS_NAME, TABLE_FILE } from '../engine/storage/names.ts';
import type { ObjectInfo, ObjectStore } from '../engine/storage/ports.ts';

export interface SavedOutput {
  /** As the pipeline names it: a prefix, with `.suffix` if it has one, or a table's folder. */
  path: string;
  isText: boolean;
  /** What the paths of its files begin with. */
  start: string;
  isTable: boolean;
  /** The batch that wrote a file, given what follows `start` in its path. Absent if the file is not this output's. */
  timeOf(rest: string): string | undefined;
}

export interface SavedBatch {
  time: number;
  files: ObjectInfo[];
}

export function savedOutputsOf({ outputs }: Pipeline): SavedOutput[] {
  return outputs.flatMap(({ name, spec }): SavedOutput | [] => {
    if (spec.kind === 'table') {
      const { folder, format } = spec.table;
      const timeOf = (rest: string) => TABLE_FILE.exec(rest)?.[0].match(/\d+/)![0];
      return { path: folder.slice(0, -1), isText: format !== 'parquet', start: folder, isTable: true, timeOf };
    }
    if (spec.kind !== 'files') return [];
    const { prefix, suffix } = spec;
    const afterTime = outputFolder('', 0, suffix).slice(1);
    return {
      path: suffix ? `${prefix}.${suffix}` : prefix,
      isText: /^saveAs(Text|Json)Files/.test(name),
      start: prefix && `${prefix}-`,
      isTable: false,
      timeOf(rest) {
        const time = /^\d+/.exec(rest)?.[0];
        return rest.startsWith(`${time}${afterTime}`) ? time : undefined;
      },
    };
  });
}

/** Oldest first. A folder that is still being published is left out. */
export async function savedBatches(objects: ObjectStore, output: SavedOutput): Promise<SavedBatch[]> {
  const { start, isTable } = output;
  const byTime = new Map<string, ObjectInfo[]>();
  const options = { recursive: true, after: start || undefined, skip: (folder: string) => !folder.startsWith(start) };
  for await (const file of objects.list(start.replace(/[^/]*$/, ''), options)) {
    if (!file.path.startsWith(start)) break;
    const time = output.timeOf(file.path.slice(start.length));
    if (time !== undefined) (byTime.get(time) ?? byTime.set(time, []).get(time)!).push(file);
  }
  return [...byTime]
    .filter(([, files]) => isTable || files.some(isMarker))
    .map(([time, files]) => ({ time: Number(time), files }))
    .sort((a, b) => a.time - b.time);
}

export function isMarker({ path }: ObjectInfo): boolean {
  return path.endsWith(`/${SUCCESS_NAME}`);
}
