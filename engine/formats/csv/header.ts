/** Checks the row that is taken for a CSV file's header. Each remedy is worked out so that it is enough by itself. */
import { unreadable } from '../content.ts';
import { isNumber, likelyOption, looksLikeData, looksLikeHeader, looksLikeUnits } from './heuristics.ts';
import { fits, isBlank } from './rows.ts';
import type { Reading, SampleRow } from './sample.ts';

const lineOf = ({ lines }: SampleRow) => lines[0]!.number;
const textOf = ({ lines }: SampleRow) => lines.map(({ text }) => text).join('\n');
const ifHeader = (row: SampleRow) => `If line ${lineOf(row)} is the header, set skipLines: ${lineOf(row) - 1}.`;

export function namesOf(path: string, { dialect, first, titles, rest }: Reading, isGuess: boolean): string[] {
  if (!first) return [];
  const line = `line ${lineOf(first)}`;
  const refusal = (fault: string, ...remedies: (string | false | undefined)[]) =>
    unreadable(path, [`${fault}.`, ...remedies.filter(Boolean)].join(' '));
  const hintFor = (row: SampleRow) => likelyOption(textOf(row), dialect)?.concat('.');
  const skipsTitle = titles.length > 0 ? `{ header: false, skipLines: ${lineOf(first) - 1} }` : 'header: false';
  const ifNoHeader = `If it has no header, set ${skipsTitle}.`;

  if (first.fields.length === 0) {
    const ifTitle = `If the header is the line below, set skipLines: ${lineOf(first)}.`;
    const remedy = hintFor(first) ?? `If no field is quoted, set quote: false. ${ifTitle}`;
    throw refusal(`the quotes of its header, ${line}, do not pair up`, remedy);
  }
  if (titles.length > 0 && first.fields.some(isNumber)) {
    const unused = JSON.stringify(dialect.delimiter === ';' ? '\t' : ';').replaceAll('"', "'");
    const ifOneColumn = `If it has one column, set delimiter: ${unused}.`;
    throw refusal(
      `${line} could be the header under a title, or a row of data`,
      ifHeader(first),
      ifOneColumn,
      ifNoHeader,
    );
  }
  const names = first.fields.map((field) => field.trim());
  if (rest.length > 1 && !rest.some(({ fields }) => fits(fields, names))) {
    const width = rest.at(-1)!.fields.length;
    const below = rest.find(({ fields }) => fields.length === width)!;
    const remedy =
      hintFor(first) ??
      hintFor(below) ??
      (width === 0
        ? 'If no field is quoted, set quote: false.'
        : `${ifHeader(below)} If ${line} is, name all ${width} columns with the columns option.`);
    const rows = width === 0 ? 'the quotes below it do not pair up' : `the rows below it have ${width}`;
    throw refusal(`${line} has ${names.length} fields, and ${rows}`, remedy);
  }
  const hasGaps = names.some((name, index) => name === '' && index > 0 && names[index + 1]);
  if (isGuess && hasGaps && rest[0]?.fields.every((field) => !isBlank(field) && !isNumber(field))) {
    throw refusal(
      `${line} could be the header, or name groups of the columns below it`,
      ifHeader(first),
      ifHeader(rest[0]),
    );
  }
  const seen = new Set<string>();
  const repeated = names.find((name) => name !== '' && seen.size === seen.add(name).size);
  if (repeated === undefined) return names;
  const fault = `its header, ${line}, has two columns named ${JSON.stringify(repeated)}`;
  if (looksLikeData(names, rest[0]?.fields)) throw refusal(`${fault}, and looks like a row of data`, ifNoHeader);
  throw refusal(fault, 'If it is the header, name the columns yourself with the columns option.', ifNoHeader);
}

/** What to warn of. `bySpaces` is given if the delimiter was a guess. */
export function warningsOf(
  { dialect, first, titles: [title], rest }: Reading,
  { header, columns }: { header?: boolean; columns?: readonly string[] },
  bySpaces?: () => Reading,
): string[] {
  if (!first) return [];
  const warnings: string[] = [];
  const shown = (row: SampleRow) => JSON.stringify(row.lines[0]!.text.slice(0, 80));
  if (title) {
    warnings.push(`${shown(title)} is taken for a title. If it is one, set skipLines: ${lineOf(first) - 1}.`);
  }
  const next = rest[0]?.fields;
  const isData = columns ? !looksLikeHeader(first.fields, columns, next) : next && looksLikeData(first.fields, next);
  if (header === undefined && isData) {
    const remedy = 'If the file has no header, set header: false. If it has, header: true ends this warning.';
    warnings.push(`${shown(first)} is taken for the header, and may be a row of data. ${remedy}`);
  } else if (header !== false && !dialect.comment && /^#\s/.test(textOf(first)) && !columns) {
    warnings.push(`${shown(first)} is taken for the header. If it is a comment, set comment: '#'.`);
  }
  if (
    header !== false &&
    next &&
    looksLikeUnits(
      next,
      rest.slice(1).map(({ fields }) => fields),
    )
  ) {
    warnings.push(`${shown(rest[0]!)} is read as a row of data. If it gives units, filter it out.`);
  }
  const spaced = first.fields.length === 1 && rest.length > 0 ? bySpaces?.() : undefined;
  if (spaced?.first && spaced.first.fields.length > 3 && spaced.score > spaced.rest.length) {
    warnings.push("it is read as one column. If spaces separate its columns, set delimiter: ' '.");
  }
  return warnings;
}
