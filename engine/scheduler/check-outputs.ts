import { usageError } from '../errors.ts';
import { folderOf } from '../plan/graph.ts';
import type { Runtime } from './runtime.ts';

/** Refuses two outputs that reach one folder by different paths, such as a link or the URL of the pipeline's bucket. */
export function checkOutputs({ pipeline, ports }: Runtime): void {
  const prefixes = new Map<string, string>();
  for (const output of pipeline.outputs) {
    const { name, spec } = output;
    const folder = folderOf(output, 0);
    if (folder === undefined) continue;
    const [place, prefix] = [ports.objects.resolve(folder), spec.kind === 'files' ? spec.prefix : folder];
    if (prefixes.has(place)) {
      throw usageError(
        `${name} would overwrite the files of an earlier output: ${prefix} and ${prefixes.get(place)} are one place. ` +
          'Give it another prefix or suffix.',
      );
    }
    prefixes.set(place, prefix);
  }
}
