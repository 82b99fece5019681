import { usageError } from '../errors.ts';

export type Compare = (a: unknown, b: unknown) => number;

/** Values of different kinds sort in this order, so that any mixture has one. */
function rankOf(value: unknown): number {
  if (value === undefined) return 0;
  if (value === null) return 1;
  if (typeof value === 'boolean') return 2;
  if (typeof value === 'number' || typeof value === 'bigint') return Number.isNaN(value) ? 4 : 3;
  if (value instanceof Date) return 5;
  if (typeof value === 'string') return 6;
  if (Array.isArray(value)) return 7;
  throw usageError(
    `A value of type ${typeof value} has no order, so sortBy, sortByKey and top cannot compare it. ` +
      'Sort by a number, string, date, or an array of those.',
  );
}

/** Numbers by size, strings by UTF-16 code unit as in Spark, dates by time, and arrays item by item. */
export function naturalOrder(a: unknown, b: unknown): number {
  const isSimple = typeof a === typeof b && (typeof a === 'number' || typeof a === 'string');
  if (isSimple && a! < b!) return -1;
  if (isSimple && a! > b!) return 1;
  const byKind = rankOf(a) - rankOf(b);
  if (byKind !== 0) return byKind;
  if (!Array.isArray(a) || !Array.isArray(b)) return a! < b! ? -1 : a! > b! ? 1 : 0;
  for (let i = 0; i < a.length && i < b.length; i++) {
    const byItem = naturalOrder(a[i], b[i]);
    if (byItem !== 0) return byItem;
  }
  return a.length - b.length;
}
