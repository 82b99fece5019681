import type { FileFormat } from '../contract/file-format.ts';
import type { Columns } from '../storage/records.ts';
import { ParquetFile } from './columns/parquet-file.ts';
import { fieldsOf, RowMaker } from './columns/rows.ts';

/** Records as Parquet. Without a schema, each part has the columns of its first row group. */
export function parquetFormat(schema: Columns | undefined): FileFormat {
  return {
    extension: '',
    open(emit) {
      const rows = new RowMaker(schema ?? new Map(), schema !== undefined, { infersStructure: false });
      const onRowGroup = () => void (rows.isClosed = true);
      const file = new ParquetFile({ columns: () => rows.columns, onRowGroup, omitsUnknown: false }, emit);
      return {
        write: (record) => file.write(rows.rowOf(fieldsOf(record))),
        catchUp: () => file.catchUp(),
        end: () => file.end(),
      };
    },
  };
}
