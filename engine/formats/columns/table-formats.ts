/** How the rows of a table become files. */
import type { FileFormat } from '../../contract/file-format.ts';
import type { Columns, ColumnType, StoredTable } from '../../storage/records.ts';
import { toJsonText } from '../json-text.ts';
import { lineWriter } from '../line-writers.ts';
import { ParquetFile } from './parquet-file.ts';
import type { Row } from './rows.ts';
import { scalarOf } from './scalars.ts';

export function rowFormat(format: StoredTable['format'], columns: Columns): FileFormat {
  if (format === 'jsonl') return lineWriter(jsonWriter(columns));
  return { extension: '', open: (emit) => new ParquetFile({ columns: () => columns, omitsUnknown: true }, emit) };
}

function jsonWriter(type: ColumnType): (cell: unknown) => string {
  const write = presentJsonWriter(type);
  return (cell) => (cell === null || cell === undefined ? 'null' : write(cell as never));
}

function presentJsonWriter(type: ColumnType): (cell: never) => string {
  if (typeof type === 'string') return scalarOf(type)!.json ?? toJsonText;
  if (Array.isArray(type)) {
    const writeItem = jsonWriter(type[0]);
    return (items: unknown[]) => `[${items.map(writeItem).join(',')}]`;
  }
  const fields = Array.from(type, ([name, each]) => [JSON.stringify(name), jsonWriter(each)] as const);
  return (row: Row) => `{${fields.map(([name, write], i) => `${name}:${write(row[i])}`).join(',')}}`;
}
