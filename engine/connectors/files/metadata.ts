/** `metadata: true`: each record with where it came from. */
import { isUtf8 } from 'node:buffer';
import type { ReadContext } from '../../contract/source.ts';
import { NULL_VALUE } from '../../formats/columns/hive.ts';

/** A record of a file stream that has `metadata: true`. */
export interface FileRecord<T> {
  value: T;
  /** In the form that the stream's path has: relative, absolute or `s3://`. */
  path: string;
  /** The path's `name=value` folders, unescaped. `__HIVE_DEFAULT_PARTITION__` is `null`. */
  partition: Record<string, string | null>;
}

export function withMetadata(context: ReadContext<unknown>, path: string): ReadContext<unknown> {
  const partition = partitionOf(path);
  return { ...context, emit: (value) => context.emit({ value, path, partition: { ...partition } }) };
}

function partitionOf(path: string): FileRecord<unknown>['partition'] {
  const folders = path.split('/').slice(0, -1);
  return Object.fromEntries(
    folders.flatMap((folder) => {
      const [, name, value] = /^([^=]+)=(.*)$/s.exec(folder) ?? [];
      return name === undefined ? [] : [[unescaped(name), value === NULL_VALUE ? null : unescaped(value!)]];
    }),
  );
}

/** Hive escapes single characters, and other writers the bytes of UTF-8. A percent sign alone is itself. */
function unescaped(text: string): string {
  return text.replace(/(%[\da-f]{2})+/gi, (run) => {
    const bytes = Buffer.from(run.replaceAll('%', ''), 'hex');
    return bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');
  });
}
