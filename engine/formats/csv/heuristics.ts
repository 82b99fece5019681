/** Guesses at why CSV rows look wrong. A remedy that is named here is enough by itself. */
import type { Dialect } from './dialect.ts';

const NUMBER = /^\s*[-+]?\d[\d.,]*\s*$/;
/** No one names a column so: a number, a date, a time, a UUID or a mail address. */
const DATUM = /^\s*([-+]?\d[\d.,:/TZ +-]*|[\da-f]{8}-[\da-f-]{27}|\S+@\S+\.\w+)\s*$/i;

export const isNumber = (field: string): boolean => NUMBER.test(field);

/** Whether a first row has data in the very columns in which the next row does. */
export function looksLikeData(first: readonly string[], next: readonly string[] = first): boolean {
  const agrees = (field: string, i: number) => !field || !next[i] || DATUM.test(field) === DATUM.test(next[i]);
  return first.some((field) => DATUM.test(field)) && first.every(agrees);
}

/** Whether a row has no data, and words where the rows below it have numbers. */
export function looksLikeUnits(row: readonly string[], below: readonly (readonly string[])[]): boolean {
  const isOverNumbers = (field: string, i: number) => field !== '' && below.every((other) => isNumber(other[i] ?? ''));
  return below.length > 1 && !row.some((field) => DATUM.test(field)) && row.some(isOverNumbers);
}

/** As a spreadsheet's last row does: the word, and nothing but numbers. */
export function looksLikeTotal(row: readonly string[]): boolean {
  const rest = /^(grand |sub)?totals?:?$/i.test(row[0] ?? '') ? row.slice(1).filter(Boolean) : [];
  return rest.length > 0 && rest.every(isNumber);
}

/** Whether a first row that `columns` replaces is surely a header. */
export function looksLikeHeader(first: readonly string[], columns: readonly string[], next: readonly string[] = []) {
  const plain = (name = '') => name.toLowerCase().replace(/[\s_-]/g, '');
  return first.some(
    (field, i) =>
      field !== '' &&
      (columns.some((name) => plain(name) === plain(field)) || (!DATUM.test(field) && DATUM.test(next[i] ?? ''))),
  );
}

/** The option that would explain a row that does not fit. */
export function likelyOption(text: string, { delimiter, quote, escape, comment }: Dialect): string | undefined {
  if (!comment && text.startsWith('#')) return "If it is a comment, set comment: '#'";
  const hasEscapes = [quote || delimiter, delimiter, '\n'].some((character) => `${text}\n`.includes(`\\${character}`));
  if (!escape && hasEscapes) return String.raw`If backslashes are escapes, as from Spark or Redshift, set escape: '\\'`;
  return undefined;
}
