/** A Parquet file's schema and row groups. */
import { type ColumnMetaData, parquetMetadata, parquetSchema, type SchemaTree } from 'hyparquet';
import { messageOf } from '../../errors.ts';
import { signedKind } from '../binary-kinds.ts';
import { collect } from '../compression/byte-reader.ts';
import { type Content, unreadable } from '../content.ts';

/**
 * Its rows take the offsets from `start` on, `rowBytes` each. They depend on nothing but the file. `rowBytes` is the
 * group's uncompressed bytes over its rows, rounded up.
 */
export interface RowGroup {
  start: number;
  end: number;
  firstRow: number;
  rowBytes: number;
  /** In the order of the schema's leaves. */
  columns: ColumnMetaData[];
}

const TAIL_BYTES = 64 * 1024;
const MAX_FOOTER_BYTES = 64 * 1024 * 1024;
/** Repeated values take next to no room in the file, and this much or more once read. */
const LEAST_VALUE_BYTES = 4;

export function damaged(path: string, error: unknown): Error {
  return unreadable(path, `its Parquet data is damaged or cut short (${messageOf(error)}). Replace it.`, error);
}

export async function readFooter(file: Content): Promise<{ schema: SchemaTree; groups: RowGroup[] }> {
  const footer = await footerBytes(file);
  try {
    const metadata = parquetMetadata(footer, { geoparquet: false });
    let [start, firstRow] = [0, 0];
    const groups = metadata.row_groups.flatMap(({ num_rows, columns: chunks }) => {
      const rows = Number(num_rows);
      if (rows === 0) return [];
      const columns = chunks.map(({ meta_data }) => meta_data!);
      const bytesOf = ({ total_uncompressed_size: size, num_values: values }: ColumnMetaData) =>
        Math.max(Number(size), LEAST_VALUE_BYTES * Number(values));
      const rowBytes = Math.max(1, Math.ceil(columns.reduce((sum, column) => sum + bytesOf(column), 0) / rows));
      const group = { start, end: start + rows * rowBytes, firstRow, rowBytes, columns };
      if (!(rows > 0) || !Number.isSafeInteger(group.end)) throw new Error('a row group has an impossible size');
      [start, firstRow] = [group.end, firstRow + rows];
      return group;
    });
    return { schema: parquetSchema(metadata), groups };
  } catch (error) {
    throw damaged(file.path, error);
  }
}

async function footerBytes(file: Content): Promise<Buffer> {
  const { path, size } = file;
  const head = await file.beginning();
  if (head.toString('latin1', 0, 4) !== 'PAR1') {
    const guess = /^\s*[{[]/.test(head.toString('latin1', 0, 100)) ? "format: 'json'" : "format: 'csv' or 'text'";
    throw unreadable(path, signedKind(head) ?? `it is not a Parquet file. Try ${guess}, or leave it out of the path.`);
  }
  if (await file.isCompressed()) throw unreadable(path, 'it is a Parquet file that was compressed whole. Unpack it.');
  const last = async (bytes: number) => collect(await file.content(Math.max(0, size - bytes), size));
  const tail = await last(TAIL_BYTES);
  const length =
    tail.toString('latin1', tail.length - 4) === 'PAR1' && size > 12 ? tail.readUInt32LE(tail.length - 8) + 8 : size;
  if (length >= size) throw damaged(path, 'it has no footer');
  if (length > MAX_FOOTER_BYTES)
    throw unreadable(path, 'its Parquet footer is over the limit of 64 MiB. Split the file.');
  return length <= tail.length ? tail : last(length);
}
