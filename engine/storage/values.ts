/**
 * The values that Millrace can store, and their JSON form.
 *
 * Plain JSON stands for itself. Everything else becomes `{ "$": tag, "v": payload }`, as does an object that has a
 * field named `$`. JSON is used because V8 parses and prints it natively, and because every Node version reads it.
 */

const MAX_DEPTH = 1000;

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

type Fields = Record<string, unknown>;

/** The value would not come back from storage as it went in. */
export class UnstorableError extends Error {}

function unstorable(what: string): UnstorableError {
  return new UnstorableError(
    `${what} cannot be stored or copied. Use strings, numbers, booleans, null, bigints, dates, byte arrays, ` +
      'arrays, plain objects, Maps and Sets',
  );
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
  if (depth > MAX_DEPTH) throw unstorable(`a value that contains itself, or is over ${MAX_DEPTH} levels deep,`);
  switch (Object.getPrototypeOf(value)) {
    case Array.prototype:
      return arrayForm(value as unknown[], depth);
    case Object.prototype:
      if (Object.hasOwn(value, '$')) return { $: 'object', v: arrayForm(Object.entries(value), depth) };
      return fieldsForm(value as Fields, depth);
    case null:
      return { $: 'dictionary', v: arrayForm(Object.entries(value), depth) };
    case Date.prototype:
      return { $: 'Date', v: toJsonForm((value as Date).getTime()) };
    case Map.prototype:
      return { $: 'Map', v: arrayForm([...(value as Map<unknown, unknown>)], depth) };
    case Set.prototype:
      return { $: 'Set', v: arrayForm([...(value as Set<unknown>)], depth) };
    default:
      return bytesForm(value);
  }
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

function bytesForm(value: object): unknown {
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

/** What a trip through storage would give, without the trip. It refuses what storage refuses. */
export function copyValue<T>(value: T): T {
  return typeof value === 'string' || typeof value === 'number' ? value : (copy(value, 0, refuse) as T);
}

/** As `copyValue`, but what cannot be stored is shared, not refused. */
export function copyPlainParts<T>(value: T): T {
  return copy(value, 0, (foreign) => foreign) as T;
}

function refuse(value: unknown): never {
  toJsonForm(value);
  throw unstorable(describeType(value));
}

function copy(value: unknown, depth: number, onForeign: (value: unknown) => unknown): unknown {
  if (typeof value !== 'object') {
    return typeof value === 'function' || typeof value === 'symbol' ? onForeign(value) : value;
  }
  if (value === null) return null;
  if (depth > MAX_DEPTH) return refuse(value);
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Array.prototype) {
    const array = value as unknown[];
    const items = array.slice();
    for (let i = 0; i < array.length; i++) items[i] = copy(array[i], depth + 1, onForeign);
    return items;
  }
  if (prototype === Object.prototype || prototype === null) {
    const fields: Fields = { ...value };
    for (const name in fields) fields[name] = copy(fields[name], depth + 1, onForeign);
    return prototype === null ? Object.setPrototypeOf(fields, null) : fields;
  }
  if (prototype === Date.prototype) return new Date((value as Date).getTime());
  if (prototype === Map.prototype) return new Map(copy([...(value as Map<unknown, unknown>)], depth, onForeign) as []);
  if (prototype === Set.prototype) return new Set(copy([...(value as Set<unknown>)], depth, onForeign) as []);
  return ArrayBuffer.isView(value) ? fromJsonForm(bytesForm(value)) : onForeign(value);
}
