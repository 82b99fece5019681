import type { ReadContext } from '../../contract/source.ts';
import { unreadable } from '../content.ts';
import { FIELDS_DIRECTIVE, type Row } from './dialect.ts';
import { likelyOption, looksLikeTotal } from './heuristics.ts';
import { type CsvLayout, type CsvSettings, detectLayout } from './layout.ts';
import { fits, isBlank, parseRows, RowFramer } from './rows.ts';
import { detectEncoding, type TextFile } from '../encoding.ts';
import { advanceByLines, type InputFormat } from '../input-format.ts';
import { type LinePlace, readLines } from '../lines.ts';
import { FileWarnings } from '../warnings.ts';
import { checkIsCsv } from '../wrong-format.ts';

interface CsvFile extends CsvLayout, TextFile {
  wanted: readonly string[] | undefined;
  warnings: FileWarnings;
}

export function csvRows(given: string | undefined, settings: CsvSettings): InputFormat {
  const warnings = new FileWarnings();
  return {
    async open(file) {
      const text = await detectEncoding(file, given);
      const { encoding } = text;
      if (settings.delimiter === undefined) await checkIsCsv(text);
      const layout = await detectLayout(text, settings);
      const csv = { ...text, ...layout, wanted: settings.fields, warnings };
      return {
        encoding,
        canSkip: false,
        async advance(from, limits) {
          const framer = new RowFramer(file.path, layout.dialect);
          const range = { from, scanFrom: Math.max(from, layout.bodyStart) };
          return advanceByLines(file, encoding, range, limits, (line) => framer.add(line) !== undefined);
        },
        read: (start, end, context) => readRows(csv, start, end, context),
      };
    },
  };
}

async function readRows(csv: CsvFile, start: number, end: number | undefined, context: ReadContext<unknown>) {
  const { file, encoding, dialect, names } = csv;
  if (start === 0) for (const warning of csv.layoutWarnings) context.log.warn(`${file.path}: ${warning}`);
  if (names?.length) csv.warnings.checkFields(context.log, file.path, csv.wanted, names.map(nameOf));
  const framer = new RowFramer(file.path, dialect);
  const emitRow = rowEmitter(csv, context);
  const rows: Row[] = [];
  /** Where each row begins. */
  const places: LinePlace[] = [];
  let placeOfLine: () => LinePlace;
  let invalid: Error | undefined;

  const add = (row: Row | undefined) => {
    if (!row) return;
    rows.push(invalid ? { ...row, fault: invalid, isUndecodable: true } : row);
    invalid = undefined;
  };
  const line = (text: string) => {
    if (!framer.isInsideRow) places.push(placeOfLine());
    add(framer.add(text));
  };
  /** Where the last row with anything in it is, if it looks like a total. */
  let total: LinePlace | undefined;
  const emitRows = () => {
    let i = 0;
    context.locate(() => places[i]!());
    const parsed = parseRows(rows, dialect);
    const last = parsed.findLastIndex((fields) => !fields.every(isBlank));
    if (last >= 0) total = looksLikeTotal(parsed[last]!) ? places[last] : undefined;
    for (const fields of parsed) {
      emitRow(rows[i]!, fields, places[i]!);
      i++;
    }
    places.splice(0, rows.length);
    rows.length = 0;
  };

  await readLines({ file, encoding, start: csv.bodyStart, firstLine: csv.bodyLine }, start, end, context, {
    begin: (each) => (placeOfLine = each),
    line,
    undecodable(shown, error, units) {
      invalid = error;
      line(encoding.unit === 1 ? shown.replaceAll('\\x09', '\t') : units);
    },
    endBlock: emitRows,
  });
  add(framer.end());
  emitRows();
  if (total)
    csv.warnings.give(
      context.log,
      file.path,
      'total',
      `${total()} is read as a row of data. If it is a total, filter it out.`,
    );
}

function rowEmitter(
  { file, dialect, names, header, directive, wanted, warnings }: CsvFile,
  context: ReadContext<unknown>,
) {
  const toRecord = names ? recordMaker(names, wanted) : (fields: string[]) => fields;
  const reject = (text: string, fault: string) =>
    context.reject(text, new Error([fault, likelyOption(text, dialect)].filter(Boolean).join('. ')));
  // The last field comes first, since files that were joined may have a byte-order mark before the first.
  const isHeader = (fields: string[]) =>
    fields.at(-1) === header?.at(-1) && fields.join().replace(/^\uFEFF/, '') === header?.join();

  return ({ text, fault, isComment, isUndecodable }: Row, fields: string[], place: LinePlace): void => {
    if (isComment) {
      if (!directive || !names || !text.startsWith(FIELDS_DIRECTIVE) || text.trim() === directive.trim()) return;
      throw unreadable(place(), 'a #Fields: line names other columns than the first did. Split the file there.');
    }
    if (fault) return isUndecodable ? context.reject(text, fault) : reject(text, fault.message);
    if (fields.every(isBlank)) return;
    if (names && !fits(fields, names)) {
      return reject(text, `it has ${fields.length} fields, and the file has ${names.length} columns`);
    }
    if (isHeader(fields) && !warnings.has(file.path, 'header')) {
      const remedy = 'Keep files apart rather than join them, or filter such rows out.';
      warnings.give(
        context.log,
        file.path,
        'header',
        `${place()} repeats the header, and is read as a row of data. ${remedy}`,
      );
    }
    context.emit(toRecord(fields));
  };
}

/** A column with no name is called `_c0` and so on, as in Spark. */
const nameOf = (name: string, index: number) => name || `_c${index}`;

/** A column with no name is left out where it is empty. */
function recordMaker(
  names: readonly string[],
  wanted?: readonly string[],
): (fields: string[]) => Record<string, string> {
  const keys = names.map(nameOf);
  const indexes = wanted?.map((name) => keys.indexOf(name)).filter((i) => i >= 0) ?? [...keys.keys()];
  // Copying this gives every record one shape, and makes even a column named __proto__ a plain field.
  const template = Object.fromEntries(indexes.filter((i) => names[i]).map((i) => [keys[i], '']));
  return (fields) => {
    const record = { ...template };
    for (const i of indexes) if (names[i] || fields[i]) record[keys[i]!] = fields[i]!;
    return record;
  };
}
