/** Schemas as users give them, and as they are stored and merged. */
import { refuse } from '../../contract/checks.ts';
import type { Columns, ColumnType } from '../../storage/records.ts';
import { MAX_PRECISION } from './decimal.ts';
import { SCALAR_NAMES, type ScalarName, scalarOf, UNKNOWN } from './scalars.ts';

/**
 * A type that holds one value. Any column may hold nulls. `json` holds a value as `saveAsJsonFiles` writes it.
 * `undefined` and a missing field are null. A `string` may have no lone surrogate, and an `int64` takes safe integers
 * and bigints.
 */
export type ParquetType = ScalarName | `decimal(${number},${number})`;

/** Each column's type, by name and in order. `['string']` is a list, and `{ a: 'string' }` is a struct. */
export interface ParquetSchema {
  readonly [column: string]: SchemaType;
}

type SchemaType = ParquetType | readonly [SchemaType] | ParquetSchema;

export function checkSchema(operator: string, schema: unknown): Columns {
  if (!hasFields(schema)) refuse(`The schema of ${operator}`, "an object, such as { word: 'string' }", schema);
  return checkType('', schema) as Columns;
}

const hasFields = (type: unknown): type is object =>
  typeof type === 'object' && type !== null && !Array.isArray(type) && Object.keys(type).length > 0;

function checkType(path: string, type: unknown): ColumnType {
  const name = typeof type === 'string' ? type.replace(', ', ',') : UNKNOWN;
  if (name !== UNKNOWN && scalarOf(name)) return name;
  if (Array.isArray(type) && type.length === 1) return [checkType(`${path}[]`, type[0])];
  if (hasFields(type))
    return new Map(Object.entries(type).map(([field, each]) => [field, checkType(pathOf(path, field), each)]));
  const others = `decimal(precision,scale) of up to ${MAX_PRECISION} digits, [type] or { field: type }`;
  return refuse(`The type of the column "${path}"`, `one of ${SCALAR_NAMES.join(', ')}, ${others}`, type);
}

export const pathOf = (parent: string, field: string) => (parent ? `${parent}.${field}` : field);

export function kindOf(type: ColumnType): string {
  return typeof type === 'string' ? type : Array.isArray(type) ? 'list' : 'struct';
}

export class TypeConflict extends Error {}

/** The columns of both, those of `older` first. Throws `TypeConflict`. */
export function mergeColumns(older: Columns | undefined, newer: Columns, parent = ''): Columns {
  const merged = new Map(older);
  for (const [name, type] of newer)
    merged.set(name, mergeTypes(merged.get(name) ?? UNKNOWN, type, pathOf(parent, name)));
  return merged;
}

function mergeTypes(older: ColumnType, newer: ColumnType, path: string): ColumnType {
  if (older === UNKNOWN) return newer;
  if (newer === UNKNOWN || older === newer) return older;
  if (older instanceof Map && newer instanceof Map) return mergeColumns(older, newer, path);
  if (Array.isArray(older) && Array.isArray(newer)) return [mergeTypes(older[0], newer[0], `${path}[]`)];
  throw new TypeConflict(`the column ${JSON.stringify(path)} would be both ${kindOf(older)} and ${kindOf(newer)}`);
}
