/**
 * A key's values in order, as `[value, count, value, count, …]`. Counting programs send the same value again and
 * again, so this keeps their memory and their shuffles to the size of the keys even where nothing can be combined.
 */
export type Runs = unknown[];

/** Says whether that began a new run. Objects never share one, as each may be changed apart from the others. */
export function extendRuns(runs: Runs, value: unknown, count: number): boolean {
  const last = runs.length - 2;
  if (typeof value !== 'object' && Object.is(runs[last], value)) {
    (runs[last + 1] as number) += count;
    return false;
  }
  runs.push(value, count);
  return true;
}

export function appendRuns(runs: Runs, more: Runs): void {
  for (let i = 0; i < more.length; i += 2) extendRuns(runs, more[i], more[i + 1] as number);
}

export function expandRuns(runs: Runs | undefined): unknown[] {
  if (runs === undefined) return [];
  let length = 0;
  for (let i = 1; i < runs.length; i += 2) length += runs[i] as number;
  // Sized at once, since growing an array of millions would copy it again and again.
  const values = new Array<unknown>(length);
  for (let i = 0, at = 0; i < runs.length; i += 2) {
    const count = runs[i + 1] as number;
    if (count === 1) values[at] = runs[i];
    else values.fill(runs[i], at, at + count);
    at += count;
  }
  return values;
}
