/** `textFile` and `objectFile`: files as they are now, outside any stream. */
import { createHash } from 'node:crypto';
import { MillraceError } from '../../errors.ts';
import { ObjectGoneError, type ObjectInfo, type Ports } from '../../storage/ports.ts';
import type { StaticInput } from '../../contract/source.ts';
import { Location } from './location.ts';
import { readRanges } from './read-ranges.ts';
import type { Reading } from './splits.ts';

export function staticFiles<T>(name: string, path: string, reading: Reading<T>): StaticInput<T> {
  const location = new Location(path);
  const find = async ({ objects }: Ports): Promise<ObjectInfo[]> => {
    const files: ObjectInfo[] = [];
    for await (const file of location.list(objects)) if (location.includes(file.path)) files.push(file);
    if (files.length > 0) return files;
    const remedy = 'Check the path; names that start with a dot or an underscore are skipped.';
    throw new MillraceError('input', `${name} found no file at ${path}. ${remedy}`);
  };
  return {
    name,
    needs: { folders: [location.enclosingFolder] },
    async version(ports) {
      const files = (await find(ports)).map((file) => [file.path, file.version]);
      return createHash('sha256').update(JSON.stringify(files)).digest('base64url');
    },
    async read(context) {
      const ranges = (await find(context.ports)).map((file) => ({ ...file, start: 0 }));
      await readRanges(ranges, reading, context).catch((error: unknown) => {
        if (!(error instanceof ObjectGoneError)) throw error;
        if (error.reason === 'archived') throw new MillraceError('input', `${error.message}. Restore it for ${name}.`);
        throw new MillraceError('transient', `${error.path} changed while ${name} was reading it.`);
      });
    },
  };
}
