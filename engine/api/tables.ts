import { posix } from 'node:path';
import { checkOptions, checkText, refuse } from '../contract/checks.ts';
import { usageError } from '../errors.ts';
import { checkSchema, type ParquetSchema } from '../formats/columns/schema.ts';
import { isS3Url } from '../storage/port-rules.ts';
import { output } from './outputs.ts';
import type { Stream } from './streams.ts';

/** The options of `saveAsTable`. */
export interface TableOptions {
  /** Default `parquet`. In JSON Lines, decimals, dates and timestamps are strings, and numbers must be finite. */
  format?: 'parquet' | 'jsonl';
  /**
   * The fields whose values name the folders, outermost first. They are left out of the files.
   *
   * A value is a string, number, bigint, boolean, decimal or date, escaped as Hive does: `a/b` is `k=a%2Fb`, and null
   * is `k=__HIVE_DEFAULT_PARTITION__`. A date is its ISO time, or its day if the schema says `date`. A name over 255
   * bytes is a bad record. An empty string is `k=`, where Hive would make it null: DuckDB reads that back, but map it
   * to something else for a reader that refuses it.
   */
  partitionBy?: readonly string[];
  /**
   * Each column's type. By default, a column has the type of its first value, in every later batch too. A column of
   * only nulls is left out of Parquet files until it has a type, and an inferred struct has up to 1,000 fields. If two
   * tasks disagree on a new column's type, the batch halts until a schema decides.
   */
  schema?: ParquetSchema;
}

const NAME = 'saveAsTable';

export function saveTable(stream: Stream, path: string, options: TableOptions | undefined): void {
  const given = checkOptions(NAME, options, ['format', 'partitionBy', 'schema']);
  const { format = 'parquet', partitionBy = [] } = given;
  if (checkText(`The path of ${NAME}`, path) === '')
    refuse(`The path of ${NAME}`, "a folder, such as 'tables/usage'", path);
  if (format !== 'parquet' && format !== 'jsonl') refuse(`The format of ${NAME}`, "'parquet' or 'jsonl'", format);
  checkPartitionBy(partitionBy);
  const schema = given.schema === undefined ? undefined : checkSchema(NAME, given.schema);
  const nested = partitionBy.find((name) => typeof schema?.get(name) === 'object');
  if (nested !== undefined) throw usageError(`The partition column "${nested}" cannot be a list or a struct.`);
  if (schema && [...schema.keys()].every((name) => partitionBy.includes(name))) {
    throw usageError(
      `The schema of ${NAME} has only partition columns, which leaves none for the files. Add the others.`,
    );
  }
  const folder = `${(isS3Url(path) ? path : posix.normalize(path)).replace(/\/+$/, '')}/`;
  output(stream, NAME, { kind: 'table', table: { folder, format, partitionBy: [...partitionBy], schema } });
}

/** Readers pass over a folder that starts with a dot or an underscore. */
function checkPartitionBy(names: unknown): void {
  const isName = (name: unknown) => typeof name === 'string' && /^[^._]/.test(name);
  if (Array.isArray(names) && names.every(isName) && new Set(names).size === names.length) return;
  refuse(`partitionBy of ${NAME}`, "different names that start with no dot or underscore, such as ['dt']", names);
}
