/** Checks of arguments, made at the call so that the error points at the line with the mistake. */
import { inspect } from 'node:util';
import { usageError } from '../errors.ts';
import { KEY_GROUPS } from '../storage/keys.ts';
import { encodeName } from '../storage/names.ts';

/** A user's callback with its types forgotten. The API has checked them. */
export type Callback = (...args: unknown[]) => unknown;

const MAX_NAME_LENGTH = 48;

/** Throws the usage error "`what` must be `expected`, not `got`". Give it no value that may hold a secret. */
export function refuse(what: string, expected: string, got: unknown): never {
  throw usageError(`${what} must be ${expected}, not ${inspect(got, { depth: 0, maxStringLength: 80 })}.`);
}

/** As `refuse`, but it shows only the type: options given in the value's place may hold a password. */
export function refuseType(what: string, expected: string, got: unknown): never {
  return refuse(what, expected, typeof got);
}

export function checkFunction(operator: string, fn: unknown): Callback {
  return typeof fn === 'function' ? (fn as Callback) : refuse(`The callback of ${operator}`, 'a function', fn);
}

export function checkSynchronous(operator: string, fn: unknown): Callback {
  const callback = checkFunction(operator, fn);
  if (!Object.prototype.toString.call(fn).includes('Async')) return callback;
  throw usageError(
    `The callback of ${operator} is async, and must be synchronous. Do async work in mapAsync, foreachPartition or foreachRDD.`,
  );
}

export function checkDuration(what: string, duration: unknown): number {
  if (Number.isSafeInteger(duration) && (duration as number) > 0) return duration as number;
  return refuse(what, 'a positive whole number of milliseconds, such as seconds(5)', duration);
}

export function checkMultiple(what: string, duration: unknown, slide: number): number {
  const checked = checkDuration(what, duration);
  return checked % slide === 0 ? checked : refuse(what, `a multiple of its stream's slide, ${slide} ms`, duration);
}

export function checkCount(what: string, count: unknown, least = 0): number {
  const isValid = Number.isSafeInteger(count) && (count as number) >= least;
  return isValid ? (count as number) : refuse(what, `a whole number of at least ${least}`, count);
}

export function checkPartitions(what: string, count: unknown): number {
  return checkCount(what, count, 1) <= KEY_GROUPS ? (count as number) : refuse(what, `at most ${KEY_GROUPS}`, count);
}

export function checkFlag(what: string, flag: unknown): boolean {
  return typeof flag === 'boolean' ? flag : refuse(what, 'true or false', flag);
}

export function checkText(what: string, text: unknown): string {
  return typeof text === 'string' ? text : refuse(what, 'a string', text);
}

export function checkQueueUrl(owner: string, queueUrl: unknown): string {
  const what = `The queueUrl of ${owner}`;
  const url = checkText(what, queueUrl);
  if (!/^https?:\/\/[^/@?#]+\/[^?#]*[^/?#]$/.test(url) || !URL.canParse(url)) {
    refuse(what, 'a URL such as https://sqs.us-east-1.amazonaws.com/123456789012/events', url);
  }
  return url;
}

/** Names and ids end up in keys and file names, encoded at up to five characters for one, hence the limit. */
export function checkName(what: string, name: unknown): string {
  const isValid = typeof name === 'string' && name !== '' && encodeName(name).length <= 5 * MAX_NAME_LENGTH;
  if (isValid && !/\p{Cc}/u.test(name)) return name;
  return refuse(
    what,
    `a short, non-empty string (${MAX_NAME_LENGTH} characters always fit) with no control characters`,
    name,
  );
}

/** Refuses options that are not an object, or not `known`. A misspelt one would otherwise be passed over in silence. */
export function checkOptions<T extends object>(
  operator: string,
  options: T | undefined,
  known: readonly (keyof T)[],
): Partial<T> {
  if (options === undefined) return {};
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    return refuse(`The options of ${operator}`, `an object, such as { ${String(known[0])}: … }`, options);
  }
  const unknown = Object.keys(options).find((name) => !known.includes(name as keyof T));
  if (unknown === undefined) return options;
  throw usageError(`${operator} has no option "${unknown}". Its options are: ${known.join(', ')}.`);
}

export function checkIterable<T>(what: string, records: Iterable<T>): T[] {
  const isIterable = typeof records === 'object' && records !== null && Symbol.iterator in records;
  return isIterable ? [...records] : refuse(what, 'an array or other iterable', records);
}

/** Refuses a first argument of `operator` that is not a `StreamingContext`. */
export function checkContext(operator: string, ssc: unknown): void {
  if (typeof (ssc as { stream?: unknown } | undefined)?.stream === 'function') return;
  refuseType(`The first argument of ${operator}`, 'a StreamingContext', ssc);
}
