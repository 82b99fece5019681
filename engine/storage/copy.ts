/** Copies of values, as a trip through storage would give them. */
import { codecOf } from './classes.ts';
import {
  MAX_DEPTH,
  MAX_STORED_DEPTH,
  LEVELS_OF_AN_INSTANCE,
  SMALL_PARTS,
  type Fields,
  TooDeepError,
  tooDeep,
  unstorable,
  isStorableClass,
  withPayload,
  describeType,
  toJsonForm,
  isPlainArray,
  withFields,
  bytesForm,
  fromJsonForm,
} from './values.ts';

/** What a trip through storage would give, without the trip. It refuses what storage refuses. */
export function copyValue<T>(value: T): T {
  return typeof value === 'string' || typeof value === 'number' ? value : (copy(value, 0, refuse) as T);
}

/** As `copyValue`, for a record on its way into storage, which is when its depth is checked. */
export function copyRecord<T>(record: T): T {
  if (typeof record === 'string' || typeof record === 'number') return record;
  return copy(record, MAX_STORED_DEPTH - MAX_DEPTH, refuse) as T;
}

/** As `copyValue`, but what cannot be stored is shared, not refused. */
export function copyPlainParts<T>(value: T): T {
  if (typeof value !== 'object') return value;
  try {
    return copy(value, 0, undefined) as T;
  } catch (error) {
    if (error instanceof TooDeepError) return value;
    throw error;
  }
}

/** Whether a copy is cheap. It looks at only a few of the parts. */
export function isSmall(value: unknown): boolean {
  return partsLeft(value, SMALL_PARTS) > 0;
}

function partsLeft(value: unknown, room: number): number {
  let left = room - 1;
  if (typeof value !== 'object' || value === null || left <= 0) return left;
  if (ArrayBuffer.isView(value)) return left - value.byteLength / 8;
  if (Symbol.iterator in value) {
    for (const item of value as Iterable<unknown>) if ((left = partsLeft(item, left)) <= 0) break;
  } else {
    for (const name in value) if ((left = partsLeft((value as Fields)[name], left)) <= 0) break;
  }
  return left;
}

type Refuse = ((value: unknown) => never) | undefined;

function refuse(value: unknown): never {
  toJsonForm(value);
  throw unstorable(describeType(value));
}

function copy(value: unknown, depth: number, onForeign: Refuse): unknown {
  if (typeof value !== 'object') {
    return onForeign && (typeof value === 'function' || typeof value === 'symbol') ? onForeign(value) : value;
  }
  if (value === null) return null;
  if (depth > MAX_STORED_DEPTH) throw tooDeep();
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype === Array.prototype && isPlainArray(value as unknown[])) {
    return copyItems((value as unknown[]).slice(), depth, onForeign);
  }
  if (prototype === Object.prototype || prototype === null) {
    const fields: Fields = { ...value };
    for (const name in fields) fields[name] = copy(fields[name], depth + 1, onForeign);
    return prototype === null ? Object.setPrototypeOf(fields, null) : fields;
  }
  return copyOther(value, prototype, depth, onForeign);
}

function copyOther(value: object, prototype: unknown, depth: number, onForeign: Refuse): unknown {
  const codec = codecOf(value);
  if (codec)
    return codec.decode(
      withPayload(codec, value, (payload, at) => copy(payload, at, onForeign), depth + 1 + LEVELS_OF_AN_INSTANCE),
    );
  if (ArrayBuffer.isView(value) && isStorableClass(prototype)) return fromJsonForm(bytesForm(value));

  const copyEntries = <Entry extends unknown[]>(entries: Entry[]) =>
    entries.map((entry) => copyItems(entry, depth + 1, onForeign));
  let bare: object;
  if (prototype === Array.prototype) bare = new Array<unknown>((value as unknown[]).length);
  else if (prototype === Date.prototype) bare = new Date((value as Date).getTime());
  else if (prototype === Map.prototype) bare = new Map(copyEntries([...(value as Map<unknown, unknown>)]));
  else if (prototype === Set.prototype) bare = new Set(copyItems([...(value as Set<unknown>)], depth, onForeign));
  else return onForeign ? onForeign(value) : value;
  return withFields(bare, copyEntries(Object.entries(value)));
}

/** Replaces each item with a copy. */
function copyItems<Items extends unknown[]>(items: Items, depth: number, onForeign: Refuse): Items {
  for (let i = 0; i < items.length; i++) items[i] = copy(items[i], depth + 1, onForeign);
  return items;
}
