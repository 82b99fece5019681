import type { OutputSpec } from '../plan/graph.ts';
import type { FileFormat } from '../contract/file-format.ts';
import { gzipped } from '../formats/gzip.ts';
import { checkSchema, type ParquetSchema } from '../formats/columns/schema.ts';
import { parquetFormat } from '../formats/parquet-writer.ts';
import { checkFlag, checkOptions, checkText } from '../contract/checks.ts';
import type { Stream } from './streams.ts';

/** The options of `saveAsTextFiles` and `saveAsJsonFiles`. */
export interface SaveOptions {
  /** Compress each part, and name it `part-00000.gz`. Default false. */
  gzip?: boolean;
}

/** The options of `saveAsParquetFiles`. */
export interface ParquetOptions {
  /**
   * Each column's type, in order. By default they are inferred from the records, for each part by itself. A part then
   * has the fields of its first row group, with arrays and objects as `json`. A column of only nulls has Parquet's null
   * type, which DuckDB's `union_by_name` reconciles with other parts.
   */
  schema?: ParquetSchema;
}

/** What follows the prefix. The options may stand in the suffix's place. */
export type SaveArguments<Options> = [suffix?: string, options?: Options] | [options: Options];

export function output({ graph, node }: Stream, name: string, spec: OutputSpec): void {
  graph.addOutput({ name, stream: node, spec });
}

export function saveAs(stream: Stream, name: string, format: FileFormat, prefix: string, suffix?: string): void {
  checkText(`The prefix of ${name}`, prefix);
  if (suffix !== undefined) checkText(`The suffix of ${name}`, suffix);
  output(stream, name, { kind: 'files', prefix, suffix: suffix || undefined, format });
}

export function saveLines(
  stream: Stream,
  name: string,
  format: FileFormat,
  prefix: string,
  rest: SaveArguments<SaveOptions>,
): void {
  const [suffix, options] = suffixAndOptions(rest);
  const { gzip = false } = checkOptions(name, options, ['gzip']);
  saveAs(stream, name, checkFlag(`gzip of ${name}`, gzip) ? gzipped(format) : format, prefix, suffix);
}

export function saveParquet(stream: Stream, prefix: string, rest: SaveArguments<ParquetOptions>): void {
  const name = 'saveAsParquetFiles';
  const [suffix, options] = suffixAndOptions(rest);
  const { schema } = checkOptions(name, options, ['schema']);
  saveAs(stream, name, parquetFormat(schema === undefined ? undefined : checkSchema(name, schema)), prefix, suffix);
}

function suffixAndOptions<Options>([first, second]: SaveArguments<Options>): [suffix?: string, options?: Options] {
  return typeof first === 'object' && second === undefined ? [undefined, first] : [first as string | undefined, second];
}
