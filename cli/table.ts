/** Text for a terminal. */

/** Users' text may hold control characters, which a terminal would obey. */
export function printable(text: string): string {
  return text.replace(/[^\P{Cc}\n\t]/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/** Lines of aligned columns. The first `textColumns` are aligned left, and the rest, being numbers, right. */
export function table(rows: readonly (readonly string[])[], textColumns = 1): string[] {
  const widthOf = (column: number) => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  const pad = (cell: string, i: number) => (i < textColumns ? cell.padEnd(widthOf(i)) : cell.padStart(widthOf(i)));
  return rows.map((row) => row.map(pad).join('  ').trimEnd());
}

/** So that a command that is shown can be pasted into a shell. */
export function shellWord(text: string): string {
  return /^[\p{L}\p{N}_./:@+-]+$/u.test(text) ? text : `'${text.replaceAll("'", String.raw`'\''`)}'`;
}
