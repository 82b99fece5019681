/** The options that say how a file is cut into records, checked at the call. */
import { types } from 'node:util';
import { checkCount, checkFlag, refuse } from '../../contract/checks.ts';
import { type BigIntegers, checkBigIntegers } from '../../formats/big-integers.ts';
import type { CsvSettings } from '../../formats/csv/layout.ts';
import { encodingName } from '../../formats/encoding.ts';
import type { InputFormat } from '../../formats/input-format.ts';
import { objectFiles } from '../../formats/object-reader.ts';
import { textLines } from '../../formats/text.ts';

/** What `textFileStream` takes for its format, and `fileStream` with `format: 'text'`. */
export interface LineOptions {
  /** Makes a record of each line that matches and those up to the next that does, joined by `\n`. */
  recordStart?: RegExp;
}

/** What `fileStream` also takes with `format: 'json'`, `'jsonl'` or `'parquet'`. */
export interface FieldOptions {
  /**
   * Keep only these top-level fields, which is faster. One that is missing stays absent, with a warning for CSV and
   * Parquet.
   */
  fields?: readonly string[];
  /**
   * How to keep whole numbers past 2^53. By default they are rounded, with a warning. Smaller ones stay numbers, and a
   * bigint may have 1,000 digits. A Parquet decimal with a fraction that a number cannot hold is text under both
   * settings.
   */
  bigIntegers?: BigIntegers;
}

/**
 * What `fileStream` also takes with `format: 'csv'`. Values are strings. Empty rows are skipped, a line end inside
 * quotes becomes `\n`, and a column with no name is `_c0`, `_c1` and so on. If the header has a space after every
 * delimiter, that space is dropped from the rows too. A W3C log's `#Fields:` line is its header, its other `#` lines
 * are skipped, and another list of fields further on halts.
 */
export interface CsvOptions extends Pick<FieldOptions, 'fields'> {
  /**
   * One ASCII character. By default a comma, semicolon, tab or bar, whichever each file uses. A first line such as
   * `sep=;` names it.
   */
  delimiter?: string;
  /** `false` if fields are never quoted. Default `"`. */
  quote?: '"' | "'" | false;
  /**
   * What makes a quote, a delimiter or a line end part of a field: a backslash, for Spark's and Redshift's files. It
   * also escapes itself, and elsewhere it is text. Where the first rows show that a file escapes only inside quotes, as
   * Spark does, it counts only there.
   */
  escape?: string;
  /** Lines that begin with this are skipped. */
  comment?: string;
  /**
   * Whether the first row names the columns. Default true. A repeated name is an error. A header that looks like data
   * is warned of, as is one that comes again, a row of units or a total, each of which is read as a row.
   */
  header?: boolean;
  /** Names for the columns, in place of the header's. If there is no header, also set `header: false`. */
  columns?: readonly string[];
  /**
   * How many lines lie above the header. By default a title is recognised, with a warning. A title fills only its first
   * cell, so a file of one column needs this option.
   */
  skipLines?: number;
}

export const FORMAT_OPTIONS = {
  text: ['recordStart'],
  json: ['fields', 'bigIntegers'],
  jsonl: ['fields', 'bigIntegers'],
  csv: ['delimiter', 'quote', 'escape', 'comment', 'header', 'columns', 'skipLines', 'fields'],
  parquet: ['fields', 'bigIntegers'],
  object: [],
} as const;

export interface FormatOptions extends LineOptions, FieldOptions, CsvOptions {
  format?: keyof typeof FORMAT_OPTIONS;
  encoding?: string;
}

export function toFormat(name: string, options: FormatOptions, maxDecompressedBytes: number): InputFormat {
  const { format = 'text', encoding: label, recordStart } = options;
  const encoding = label === undefined ? undefined : encodingName(label);
  if (label !== undefined && encoding === undefined) {
    refuse(`The encoding of ${name}`, "one such as 'utf-8', 'utf-16le', 'windows-1252', 'gbk' or 'shift_jis'", label);
  }
  const settings = {
    fields: checkNames('fields', options.fields),
    bigIntegers: checkBigIntegers(name, options.bigIntegers),
  };
  switch (format) {
    case 'text':
      if (recordStart === undefined) return textLines(encoding);
      if (!types.isRegExp(recordStart)) refuse(`recordStart of ${name}`, 'a regular expression', recordStart);
      return lazily(async () => (await import('../../formats/multi-line.ts')).multiLineRecords(encoding, recordStart));
    case 'json':
      return lazily(async () => (await import('../../formats/json/values.ts')).jsonValues(encoding, settings));
    case 'jsonl':
      return lazily(async () => (await import('../../formats/json/lines.ts')).jsonLines(encoding, settings));
    case 'csv': {
      const csv = toCsvSettings({ ...options, ...settings });
      return lazily(async () => (await import('../../formats/csv/format.ts')).csvRows(encoding, csv));
    }
    case 'parquet': {
      const parquet = { ...settings, maxDecompressedBytes };
      const rows = lazily(async () => new (await import('../../formats/parquet-input/file.ts')).ParquetFormat(parquet));
      return { ...rows, isPacked: true };
    }
    case 'object':
      return objectFiles;
  }
}

/** A cold start reads the code of a format, and its library, only if a file needs it. */
function lazily(load: () => Promise<InputFormat>): InputFormat {
  let loading: Promise<InputFormat> | undefined;
  return { open: async (file) => (await (loading ??= load())).open(file) };
}

function toCsvSettings({
  delimiter,
  quote,
  escape,
  comment,
  header,
  columns,
  skipLines,
  fields,
}: CsvOptions): CsvSettings {
  const isCharacter = (text: unknown) => typeof text === 'string' && /^[^\0\r\n\x80-\uFFFF]$/.test(text);
  const usedQuote = quote ?? '"';
  if (delimiter !== undefined && (!isCharacter(delimiter) || delimiter === usedQuote)) {
    refuse('The delimiter of fileStream', 'one ASCII character other than the quote', delimiter);
  }
  if (![false, '"', "'"].includes(usedQuote)) refuse('The quote of fileStream', `'"', "'" or false`, quote);
  if (escape !== undefined && (!isCharacter(escape) || escape === delimiter)) {
    refuse('The escape of fileStream', 'one ASCII character other than the delimiter', escape);
  }
  if (comment !== undefined && (typeof comment !== 'string' || !/^[!-~][ -~]*$/.test(comment))) {
    refuse('The comment of fileStream', "some ASCII text, such as '#'", comment);
  }
  if (header !== undefined) checkFlag('header of fileStream', header);
  if (skipLines !== undefined) checkCount('skipLines of fileStream', skipLines);
  checkNames('columns', columns);
  if (fields && (columns ? fields.some((field) => !columns.includes(field)) : header === false)) {
    refuse('The fields of fileStream', 'among the names that the header or the columns option gives', fields);
  }
  // A doubled quote is always understood.
  const usedEscape = escape === usedQuote ? undefined : escape;
  return {
    delimiter,
    quote: quote === false ? '' : quote,
    escape: usedEscape,
    comment,
    header,
    columns,
    skipLines,
    fields,
  };
}

function checkNames(option: string, names: readonly string[] | undefined): string[] | undefined {
  if (names === undefined) return undefined;
  const areNames = Array.isArray(names) && names.length > 0 && names.every((name) => name && typeof name === 'string');
  if (!areNames || new Set(names).size < names.length)
    refuse(`The ${option} of fileStream`, 'an array of different names, none of them empty', names);
  return [...names];
}
