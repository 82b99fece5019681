/** The file sources' options, checked at the call. */
import { isS3Url } from '../../storage/port-rules.ts';
import { type CsvOptions, type FieldOptions, FORMAT_OPTIONS, type FormatOptions } from './format-options.ts';
import { type LineOptions, toFormat } from './format-options.ts';
import { FileSource } from './source.ts';
import type { InputFormat } from '../../formats/input-format.ts';
import type { Reading } from './splits.ts';
import { staticFiles } from './static-files.ts';
import type { Source } from '../../contract/source.ts';
import { checkCount, checkFlag, checkOptions, checkText, refuse } from '../../contract/checks.ts';
import type { DStream } from '../../api/dstream.ts';
import type { GraphBuilder } from '../../api/graph-builder.ts';
import type { RDD } from '../../api/rdd.ts';
import { sourceStream, staticRdd } from '../../api/sources.ts';
import type { IdOptions } from '../../api/types.ts';

/** The options of `textFile`, which file streams take too. */
export interface TextFileOptions {
  /**
   * A label that `TextDecoder` knows, such as `windows-1252` or `gbk`. A byte-order mark overrides it. Default UTF-8.
   * `iso-2022-jp` is refused. A dead letter spells undecodable bytes as `\xe9`.
   */
  encoding?: string;
  /**
   * A compressed file, or a row group of Parquet, that holds more than this is refused. Default 2 GiB. Of Parquet, only
   * the wanted columns count.
   */
  maxDecompressedBytes?: number;
}

/** What file streams of every format take. */
export interface AnyFileStreamOptions extends TextFileOptions, IdOptions {
  /**
   * Skip the files that are there when the pipeline first starts. Default false.
   *
   * The first 10,000 names are noted at the start. Past those, a file is old if it was last written or moved before the
   * start. With bucket events, an object is old if no event names it and it dates from before the deploy that made the
   * source's queue (or, if that was over a day ago, before the first batch). A skipped file that grows is read on only
   * if it has `log` in its name.
   */
  newFilesOnly?: boolean;
  /** Default 10,000. */
  maxFilesPerBatch?: number;
  /**
   * How long a local file that ends in mid-line, or is compressed, must stay unchanged to count as finished. Default
   * 2 s, and 0.3 s in a drain. Parquet and object files wait for it too, as does the last record under `recordStart`. A
   * file that keeps growing gives its finished records meanwhile.
   */
  settleTime?: number;
  /**
   * What to do when a file is changed or removed after a batch was planned with it: `halt` (the default), or `replan`
   * the batch with the files as they are now. An edited file then goes on from its last committed record, and
   * `foreachRDD` and `foreachPartition` may see other records for the same batch time.
   */
  onFileChanged?: 'halt' | 'replan';
  /** Gives each record as a `FileRecord`, with its file's path and Hive folders. Default false. */
  metadata?: boolean;
}

/** The options of `textFileStream`. */
export interface TextFileStreamOptions extends AnyFileStreamOptions, LineOptions {}

/** The options of `fileStream`. `format` says how a file is cut into records. */
export type FileStreamOptions = AnyFileStreamOptions &
  (
    | ({ format: 'text' } & LineOptions)
    | ({ format: 'json' | 'jsonl' | 'parquet' } & FieldOptions)
    | ({ format: 'csv' } & CsvOptions)
    | { format: 'object' }
  );

type AnyOptions = AnyFileStreamOptions & FormatOptions;

const READING_OPTIONS = ['encoding', 'maxDecompressedBytes'] as const;
const STREAM_OPTIONS = [
  ...READING_OPTIONS,
  'newFilesOnly',
  'maxFilesPerBatch',
  'settleTime',
  'onFileChanged',
  'metadata',
  'id',
] as const;

export function textFileStream<T>(graph: GraphBuilder, path: string, options?: AnyOptions): DStream<T> {
  const known = [...STREAM_OPTIONS, ...FORMAT_OPTIONS.text];
  return stream(graph, 'textFileStream', path, checkOptions('textFileStream', options, known));
}

export function fileStream<T>(graph: GraphBuilder, path: string, options: AnyOptions): DStream<T> {
  const format = options?.format;
  if (format === undefined || !Object.hasOwn(FORMAT_OPTIONS, format)) {
    refuse('The format of fileStream', "'text', 'json', 'jsonl', 'csv', 'parquet' or 'object'", format);
  }
  const known = ['format', ...STREAM_OPTIONS, ...FORMAT_OPTIONS[format]] as const;
  return stream(graph, 'fileStream', path, checkOptions('fileStream', options, known));
}

export function textFile(graph: GraphBuilder, path: string, options?: TextFileOptions): RDD<string> {
  const reading = toReading<string>('textFile', checkOptions('textFile', options, READING_OPTIONS));
  return staticRdd(graph, staticFiles('textFile', checkPath('textFile', path), reading));
}

export function objectFile<T>(graph: GraphBuilder, path: string): RDD<T> {
  const reading = toReading<T>('objectFile', { format: 'object' });
  return staticRdd(graph, staticFiles('objectFile', checkPath('objectFile', path), reading));
}

function stream<T>(graph: GraphBuilder, name: string, path: string, options: AnyOptions): DStream<T> {
  const { newFilesOnly = false, maxFilesPerBatch = 10_000, settleTime, onFileChanged = 'halt' } = options;
  if (onFileChanged !== 'halt' && onFileChanged !== 'replan') {
    refuse(`onFileChanged of ${name}`, "'halt' or 'replan'", onFileChanged);
  }
  const source = new FileSource(name, checkPath(name, path), {
    ...toReading<T>(name, options),
    formatName: options.format ?? 'text',
    formatWithPosition: formatWithPosition<T>(name, options),
    newFilesOnly: checkFlag(`newFilesOnly of ${name}`, newFilesOnly),
    maxFilesPerBatch: checkCount(`maxFilesPerBatch of ${name}`, maxFilesPerBatch, 1),
    settleTime: settleTime === undefined ? undefined : checkCount(`settleTime of ${name}`, settleTime),
    onFileChanged,
    hasMetadata: checkFlag(`metadata of ${name}`, options.metadata ?? false),
    pipeline: () => graph.seal(),
  });
  return sourceStream(graph, source as Source<T>, options.id);
}

function checkPath(name: string, path: string): string {
  if (checkText(`The path of ${name}`, path) === '') refuse(`The path of ${name}`, 'a file, folder or glob', path);
  if (isS3Url(path) && !/^s3:\/\/[\w.-]+(\/|$)/.test(path)) refuse(`The path of ${name}`, 's3://bucket/prefix', path);
  return path;
}

function toReading<T>(name: string, options: AnyOptions): Reading<T> {
  const { maxDecompressedBytes = 2 * 1024 ** 3 } = options;
  checkCount(`maxDecompressedBytes of ${name}`, maxDecompressedBytes, 1);
  return { format: toFormat(name, options, maxDecompressedBytes) as InputFormat<T>, maxDecompressedBytes };
}

/** Dead letters are JSON. */
function formatWithPosition<T>(name: string, options: AnyOptions): InputFormat<T> | undefined {
  const { format, fields } = options;
  if ((format !== 'json' && format !== 'jsonl') || !fields || fields.includes('position')) return undefined;
  return toReading<T>(name, { ...options, fields: [...fields, 'position'] }).format;
}
