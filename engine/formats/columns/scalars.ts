/** The types of column that hold one value, and how each is written. A *cell* is a value in the form that Parquet takes. */
import type { SchemaElement } from 'hyparquet-writer';
import { toJsonText } from '../json-text.ts';
import { decimalText, MAX_PRECISION, toUnscaled } from './decimal.ts';

/** @internal Users' compilers would otherwise have to read the Parquet library's types. */
export interface Scalar {
  element: Omit<SchemaElement, 'name'>;
  /** A copy of the value, or `undefined` if it does not fit. */
  cell(value: unknown): unknown;
  /** The cell in JSON Lines, where that is not as `saveAsJsonFiles` would write it. */
  json?: (cell: never) => string;
}

const DAY_MS = 86_400_000;
const isDate = (value: unknown): value is Date => value instanceof Date && !Number.isNaN(value.getTime());

export const dayText = (day: number) => new Date(day * DAY_MS).toISOString().split('T')[0]!;

export type ScalarName = 'string' | 'double' | 'int32' | 'int64' | 'boolean' | 'timestamp' | 'date' | 'bytes' | 'json';

const NAMED = {
  string: {
    element: { type: 'BYTE_ARRAY', converted_type: 'UTF8' },
    cell: (value) => (typeof value === 'string' && value.isWellFormed() ? value : undefined),
  },
  double: { element: { type: 'DOUBLE' }, cell: (value) => (typeof value === 'number' ? value : undefined) },
  int32: {
    element: { type: 'INT32' },
    cell: (value) => (typeof value === 'number' && value === (value | 0) ? value | 0 : undefined),
  },
  int64: {
    element: { type: 'INT64' },
    cell(value) {
      if (Number.isSafeInteger(value)) return BigInt(value as number);
      return typeof value === 'bigint' && value === BigInt.asIntN(64, value) ? value : undefined;
    },
  },
  boolean: { element: { type: 'BOOLEAN' }, cell: (value) => (typeof value === 'boolean' ? value : undefined) },
  timestamp: {
    element: {
      type: 'INT64',
      converted_type: 'TIMESTAMP_MILLIS',
      logical_type: { type: 'TIMESTAMP', isAdjustedToUTC: true, unit: 'MILLIS' },
    },
    cell: (value) => (isDate(value) ? BigInt(value.getTime()) : undefined),
    json: (cell: bigint) => JSON.stringify(new Date(Number(cell))),
  },
  date: {
    element: { type: 'INT32', converted_type: 'DATE' },
    cell(value) {
      if (isDate(value)) return Math.floor(value.getTime() / DAY_MS);
      const day = typeof value === 'string' ? Date.parse(value) / DAY_MS : NaN;
      return Number.isInteger(day) && dayText(day) === value ? day : undefined;
    },
    json: (cell: number) => `"${dayText(cell)}"`,
  },
  bytes: {
    element: { type: 'BYTE_ARRAY' },
    cell: (value) => (value instanceof Uint8Array ? Uint8Array.from(value) : undefined),
  },
  json: {
    element: { type: 'BYTE_ARRAY', converted_type: 'JSON' },
    cell: (value) => Buffer.from(toJsonText(value)),
    json: (cell: Buffer) => cell.toString(),
  },
} satisfies Record<ScalarName, Scalar>;

export const SCALAR_NAMES = Object.keys(NAMED);

/** The type of a column that has held only nulls. Readers take it for whatever other files make it. */
export const UNKNOWN = 'null';

const scalars = new Map<string, Scalar>(Object.entries(NAMED)).set(UNKNOWN, {
  element: { type: 'INT32', logical_type: { type: 'NULL' } },
  cell: () => undefined,
});

/** @internal `undefined` for a name that is no type's. */
export function scalarOf(name: string): Scalar | undefined {
  const known = scalars.get(name);
  if (known) return known;
  const [precision = 0, scale = 0] = /^decimal\(([1-9]\d*),(0|[1-9]\d*)\)$/.exec(name)?.slice(1).map(Number) ?? [];
  if (precision < 1 || precision > MAX_PRECISION || scale > precision) return undefined;
  return scalars.set(name, decimal(precision, scale)).get(name);
}

function decimal(precision: number, scale: number): Scalar {
  return {
    // The one layout that every reader takes, in the fewest bytes that hold the digits and a sign.
    element: {
      type: 'FIXED_LEN_BYTE_ARRAY',
      type_length: Math.ceil((precision * Math.log2(10) + 1) / 8),
      converted_type: 'DECIMAL',
      precision,
      scale,
    },
    cell: (value) => toUnscaled(value, precision, scale),
    // Most readers would round a JSON number to a double.
    json: (cell: bigint) => `"${decimalText(cell, scale)}"`,
  };
}
