/** Works out a CSV file's delimiter and header from its first lines, and refuses to guess between equals. */
import { unreadable } from '../content.ts';
import { warningsOf, namesOf } from './header.ts';
import { type Dialect, FIELDS_DIRECTIVE } from './dialect.ts';
import { isBlank } from './rows.ts';
import { type Reading, readingOf, rowsOf, sample, type SampleLine } from './sample.ts';
import type { TextFile } from '../encoding.ts';
import { invalidBytes } from '../lines.ts';

export interface CsvSettings {
  delimiter?: string;
  /** Empty for none. */
  quote?: string;
  escape?: string;
  comment?: string;
  header?: boolean;
  columns?: readonly string[];
  skipLines?: number;
  fields?: readonly string[];
}

export interface CsvLayout {
  dialect: Dialect;
  /** Absent when rows are arrays. An unnamed column has an empty name. */
  names?: readonly string[];
  /** The row that names the columns, or that would. */
  header?: readonly string[];
  /** The `#Fields:` line of a W3C log. */
  directive?: string;
  /** Where the data begins, and on which line. */
  bodyStart: number;
  bodyLine: number;
  /** What may have been misread. */
  layoutWarnings: string[];
}

const DELIMITERS = [',', ';', '\t', '|'];

export async function detectLayout(text: TextFile, settings: CsvSettings): Promise<CsvLayout> {
  const { path } = text.file;
  const { quote = '"', escape, comment, header: hasHeader = true, columns } = settings;
  const { lines, skipped, directive } = await sample(text, settings);
  const bodyAfter = (last: SampleLine | undefined) => ({
    bodyStart: last?.next ?? text.start,
    bodyLine: (last?.number ?? 0) + 1,
  });
  if (directive) return { ...w3cLayout(directive.text, lines[0]?.text, settings), ...bodyAfter(directive) };

  // Excel's way to state the delimiter.
  const stated = /^sep=([\t -~])$/i.exec(lines[0]?.text ?? '')?.[1];
  const above = stated === undefined ? skipped : lines.shift();
  const given = settings.delimiter ?? stated;
  const readBy = (delimiter: string, mayHaveTitle: boolean) => {
    const read = (dialect: Dialect) => readingOf(dialect, rowsOf(path, lines, dialect), mayHaveTitle);
    const plain = withEscapesPlaced(read, { delimiter, quote, escape, comment }, lines);
    const later = plain.first?.fields.slice(1) ?? [];
    const isSpaced = hasHeader && later.length > 0 && later.every((field) => field.startsWith(' '));
    return isSpaced ? read({ ...plain.dialect, isSpaced }) : plain;
  };

  const mayHaveTitle = hasHeader && settings.skipLines === undefined;
  const readings = (given === undefined ? DELIMITERS : [given]).map((delimiter) => readBy(delimiter, mayHaveTitle));
  const reading = choose(path, readings, columns) ?? readBy(given ?? ',', false);

  const header = hasHeader ? reading.first : undefined;
  if (header?.lines.some(({ isValid }) => !isValid) && !columns) {
    throw unreadable(path, `in the header, ${invalidBytes(text.encoding).message}.`);
  }
  return {
    dialect: reading.dialect,
    names: columns ?? (hasHeader ? namesOf(path, reading, mayHaveTitle) : undefined),
    header: header?.fields ?? columns,
    ...bodyAfter(header?.lines.at(-1) ?? above),
    layoutWarnings: warningsOf(reading, settings, given === undefined ? () => readBy(' ', false) : undefined),
  };
}

/** The reading that more rows fit wins. Failing that, Spark's is known by its quotes, or by a backslash that escapes nothing. */
function withEscapesPlaced(read: (dialect: Dialect) => Reading, dialect: Dialect, lines: SampleLine[]): Reading {
  const { delimiter, quote, escape } = dialect;
  const everywhere = read(dialect);
  if (!escape || !quote) return everywhere;
  const inQuotes = read({ ...dialect, escapesOnlyInQuotes: true });
  const misfits = ({ rest, score }: Reading) => rest.length + 1 - score;
  if (misfits(inQuotes) !== misfits(everywhere)) return misfits(inQuotes) < misfits(everywhere) ? inQuotes : everywhere;
  const isSparks = lines.some(({ text }) => {
    const unescaped = text.replaceAll(escape + escape, '').replaceAll(escape + delimiter, '');
    const hasLoneEscape = unescaped.split(escape).some((after, i) => i > 0 && /^[^"'N]/.test(after));
    return hasLoneEscape || unescaped.startsWith(quote) || unescaped.includes(delimiter + quote);
  });
  // An escaped delimiter or line end in the first row changes what the others are measured by.
  const isAlike = inQuotes.first?.fields.length === everywhere.first?.fields.length;
  return isSparks && isAlike ? inQuotes : everywhere;
}

/** CloudFront separates fields by tabs and never quotes them. IIS and the standard itself use spaces. */
function w3cLayout(directive: string, firstRow = '', settings: CsvSettings) {
  const delimiter = settings.delimiter ?? (firstRow.includes('\t') ? '\t' : ' ');
  const { quote = delimiter === '\t' ? '' : '"', escape, header = true, columns } = settings;
  const names = columns ?? (header ? directive.slice(FIELDS_DIRECTIVE.length).trim().split(/\s+/) : undefined);
  return { dialect: { delimiter, quote, escape, comment: '#' }, names, directive, layoutWarnings: [] };
}

/** `undefined` if the file has one column. */
function choose(path: string, readings: Reading[], columns: readonly string[] | undefined): Reading | undefined {
  const isTable = ({ first, titles, rest, score }: Reading) =>
    first !== undefined &&
    first.fields.length > 1 &&
    // In a single column, a value that happens to hold a comma is no header.
    (titles.length === 0 || (score > (rest.length + 1) / 2 && !first.fields.slice(1).every(isBlank)));
  const fitting = readings.filter(({ first }) => first?.fields.length === columns?.length);
  const tables = (fitting.length > 0 ? fitting : readings).filter(isTable).sort((a, b) => b.score - a.score);
  const [best, rival] = tables;
  if (!best || best.score !== rival?.score) return best;
  const both = [best, rival].map(({ dialect }) => JSON.stringify(dialect.delimiter)).join(' or by ');
  throw unreadable(path, `its columns could be separated by ${both}. Say which with the delimiter option.`);
}
