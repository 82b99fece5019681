/**
 * The values that Millrace can store, and their JSON form.
 *
 * Plain JSON stands for itself. Everything else becomes `{ "$": tag, "v": payload }`, as does an object that has a
 * field named `$`. JSON is used because V8 parses and prints it natively, and because every Node version reads it.
 */
import { type ClassCodec, codecOf, revive } from './classes.ts';

/** How deep a record may be as it enters a shuffle or a window. */
export const MAX_DEPTH = 1000;
/** Operators wrap records, and a tag adds a level, so what has once been let in has room to spare. */
export const MAX_STORED_DEPTH = 2 * MAX_DEPTH + 100;
/** An instance counts as this many more levels, for its tag and for the stack that it takes. */
export const LEVELS_OF_AN_INSTANCE = 2;
/** Copying this many parts costs about as much as a call of a callback. */
export const SMALL_PARTS = 32;

const TYPED_ARRAYS = {
  Int8Array,
  Uint8Array,
  Uint8ClampedArray,
  Int16Array,
  Uint16Array,
  Int32Array,
  Uint32Array,
  Float32Array,
  Float64Array,
  BigInt64Array,
  BigUint64Array,
};
type TypedArrayName = keyof typeof TYPED_ARRAYS;
const BUILT_INS = [Buffer, ...Object.values(TYPED_ARRAYS), Object, Array, Date, Map, Set];

export type Fields = Record<string, unknown>;

/** The value would not come back from storage as it went in. */
export class UnstorableError extends Error {}

/** Unlike a wrong type, this can come of one record's data. */
export class TooDeepError extends UnstorableError {}

export function tooDeep(): TooDeepError {
  return new TooDeepError(
    `a value that contains itself, or is over ${MAX_DEPTH} levels deep, cannot be stored or copied`,
  );
}

/** The end of the advice, which does not hold for a cursor or for what goes through a queue. */
export const OR_A_CLASS = ", or a class that is named in the context's `classes`";

export function unstorable(what: string): UnstorableError {
  return new UnstorableError(
    `${what} cannot be stored or copied. Use strings, numbers, booleans, null, bigints, dates, byte arrays, ` +
      `arrays, plain objects, Maps and Sets${OR_A_CLASS}`,
  );
}

/** Whether instances with this prototype are stored with no entry in `classes`. */
export function isStorableClass(prototype: unknown): boolean {
  return BUILT_INS.some((type) => type.prototype === prototype);
}

/** Does `work` on what an instance is stored as, and names its class if that cannot be stored. */
export function withPayload<R>(
  codec: ClassCodec,
  instance: object,
  work: (payload: unknown, depth: number) => R,
  depth: number,
): R {
  try {
    return work(codec.encode(instance), depth);
  } catch (error) {
    if (!(error instanceof UnstorableError) || error instanceof TooDeepError) throw error;
    const remedy = codec.form === 'instance' ? `, or give "${codec.name}" an encode and a decode` : '';
    throw new UnstorableError(`in an instance of "${codec.name}", ${error.message}${remedy}`);
  }
}

export function describeType(value: unknown): string {
  if (typeof value === 'function') return 'a function';
  if (typeof value === 'symbol') return 'a symbol';
  if (value instanceof Promise) return 'a promise (from an async callback?)';
  return `an instance of ${(value as object).constructor?.name || 'a class'}`;
}

/** The JSON form of a value. It is the value itself when nothing in it needs a tag. */
export function toJsonForm(value: unknown, depth = 0): unknown {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return value;
    case 'number':
      if (Object.is(value, -0)) return { $: 'number', v: '-0' };
      return Number.isFinite(value) ? value : { $: 'number', v: String(value) };
    case 'undefined':
      return { $: 'undefined' };
    case 'bigint':
      return { $: 'bigint', v: String(value) };
    case 'object':
      return value === null ? null : objectForm(value, depth + 1);
    default:
      throw unstorable(describeType(value));
  }
}

function objectForm(value: object, depth: number): unknown {
  if (depth > MAX_STORED_DEPTH) throw tooDeep();
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Array.prototype && isPlainArray(value as unknown[])) return arrayForm(value as unknown[], depth);
  if (prototype === Object.prototype || prototype === null) {
    if (hasSymbolField(value)) throw unstorable('an object with a symbol for the name of a field');
    if (prototype === null) return { $: 'dictionary', v: entriesForm(Object.entries(value), depth) };
    if (Object.hasOwn(value, '$')) return { $: 'object', v: entriesForm(Object.entries(value), depth) };
    return fieldsForm(value as Fields, depth);
  }
  return otherForm(value, prototype, depth);
}

function otherForm(value: object, prototype: unknown, depth: number): unknown {
  const codec = codecOf(value);
  if (codec)
    return { $: codec.form, v: [codec.name, withPayload(codec, value, toJsonForm, depth + LEVELS_OF_AN_INSTANCE)] };
  const bare = builtInForm(value, prototype, depth);
  const fields = ArrayBuffer.isView(value) ? [] : Object.entries(value);
  return fields.length === 0 && prototype !== Array.prototype
    ? bare
    : { $: 'fields', v: [bare, entriesForm(fields, depth)] };
}

function builtInForm(value: object, prototype: unknown, depth: number): unknown {
  switch (prototype) {
    case Array.prototype:
      return (value as unknown[]).length;
    case Date.prototype:
      return { $: 'Date', v: toJsonForm((value as Date).getTime()) };
    case Map.prototype:
      return { $: 'Map', v: entriesForm([...(value as Map<unknown, unknown>)], depth) };
    case Set.prototype:
      return { $: 'Set', v: arrayForm([...(value as Set<unknown>)], depth) };
    default:
      return bytesForm(value);
  }
}

/** It has no gaps, and no fields such as a match's `groups`. Names are listed after indexes. */
export function isPlainArray(array: unknown[]): boolean {
  const { length } = array;
  // Listing a long array's indexes as text would cost more than all else that is done with it.
  if (length > SMALL_PARTS)
    return Object.values(array).length === length && (!array.includes(undefined) || hasOnlyIndexes(array));
  return hasOnlyIndexes(array);
}

function hasOnlyIndexes(array: unknown[]): boolean {
  const names = Object.keys(array);
  return names.length === array.length && (names.length === 0 || Number(names.at(-1)) === array.length - 1);
}

function hasSymbolField(value: object): boolean {
  const symbols = Object.getOwnPropertySymbols(value);
  return symbols.length > 0 && symbols.some((symbol) => Object.prototype.propertyIsEnumerable.call(value, symbol));
}

function entriesForm(entries: unknown[][], depth: number): unknown[] {
  return entries.map((entry) => arrayForm(entry, depth + 1));
}

export function withFields(bare: object, fields: readonly [string, unknown][]): object {
  // Defining, unlike assigning, is safe for the name `__proto__`.
  for (const [name, value] of fields) {
    Object.defineProperty(bare, name, { value, enumerable: true, writable: true, configurable: true });
  }
  return bare;
}

function arrayForm(array: unknown[], depth: number): unknown[] {
  let form = array;
  for (let i = 0; i < array.length; i++) {
    const item = array[i];
    const itemForm = toJsonForm(item, depth);
    if (itemForm === item) continue;
    if (form === array) form = array.slice();
    form[i] = itemForm;
  }
  return form;
}

function fieldsForm(fields: Fields, depth: number): Fields {
  let form = fields;
  for (const name in fields) {
    const field = fields[name];
    const fieldForm = toJsonForm(field, depth);
    if (fieldForm === field) continue;
    // Spreading makes a `__proto__` field an own one, so the assignment below cannot reach the prototype.
    if (form === fields) form = { ...fields };
    form[name] = fieldForm;
  }
  return form;
}

export function bytesForm(value: object): unknown {
  const name = value.constructor?.name;
  const type = name === 'Buffer' ? Buffer : TYPED_ARRAYS[name as TypedArrayName];
  if (!ArrayBuffer.isView(value) || Object.getPrototypeOf(value) !== type?.prototype) {
    throw unstorable(describeType(value));
  }
  return { $: name, v: Buffer.from(value.buffer, value.byteOffset, value.byteLength).toString('base64') };
}

/** The reverse of `toJsonForm`, for freshly parsed JSON, which it changes in place. */
export function fromJsonForm(form: unknown): unknown {
  if (typeof form !== 'object' || form === null) return form;
  if (Array.isArray(form)) {
    for (let i = 0; i < form.length; i++) if (typeof form[i] === 'object') form[i] = fromJsonForm(form[i]);
    return form;
  }
  const fields = form as Fields;
  if (Object.hasOwn(fields, '$')) return untag(fields.$ as string, fromJsonForm(fields.v));
  for (const name in fields) if (typeof fields[name] === 'object') fields[name] = fromJsonForm(fields[name]);
  return fields;
}

/** A tag that is not named here is a typed array's, whose payload is its bytes in base64, in the machine's order. */
function untag(tag: string, payload: unknown): unknown {
  switch (tag) {
    case 'undefined':
      return undefined;
    case 'number':
      return Number(payload);
    case 'bigint':
      return BigInt(payload as string);
    case 'object':
      return Object.fromEntries(payload as [string, unknown][]);
    case 'dictionary':
      return Object.setPrototypeOf(Object.fromEntries(payload as [string, unknown][]), null);
    case 'Date':
      return new Date(payload as number);
    case 'Map':
      return new Map(payload as [unknown, unknown][]);
    case 'Set':
      return new Set(payload as unknown[]);
    case 'fields': {
      const [bare, fields] = payload as [number | object, [string, unknown][]];
      return withFields(typeof bare === 'number' ? new Array<unknown>(bare) : bare, fields);
    }
    case 'instance':
    case 'encoded':
      return revive((payload as [string])[0], tag, (payload as unknown[])[1]);
    case 'Buffer':
      return Buffer.from(payload as string, 'base64');
    default:
      return new TYPED_ARRAYS[tag as TypedArrayName](Uint8Array.from(Buffer.from(payload as string, 'base64')).buffer);
  }
}

export function stringify(value: unknown): string {
  return JSON.stringify(toJsonForm(value));
}

export function parse(text: string): unknown {
  return fromJsonForm(JSON.parse(text));
}
