// The twin of Values.java in bench/spark/. Numbers are integers, so that both sides agree to the last digit.

export type Value = number | string | boolean | null | undefined | Value[] | { [name: string]: Value };
export type Pair = [Value, Exclude<Value, undefined>];

/** Text that is the same for equal values, and differs for all others. */
export function show(value: Value): string {
  if (value === undefined) return 'None';
  if (typeof value === 'string') return `'${value}'`;
  if (Array.isArray(value)) return `[${value.map(show).join(',')}]`;
  if (value === null || typeof value !== 'object') return String(value);
  const names = Object.keys(value).sort();
  return `{${names.map((name) => `${name}:${show(value[name])}`).join(',')}}`;
}

/** A number for any value, so that any callback can follow any operator. A number weighs itself. */
export function weigh(value: Value): number {
  if (typeof value === 'number') return value;
  return Buffer.from(show(value)).reduce((hash, code) => (hash * 31 + code) % 1009, 0);
}
