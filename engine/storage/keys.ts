/** Keys compare by value. The canonical form and the hash decide where state is stored, so they can never change. */
import { ascii, copyIfAscii } from './ascii.ts';
import { codecOf } from './classes.ts';
import { describeType, OR_A_CLASS, TooDeepError, UnstorableError, withPayload } from './values.ts';

/** Equal keys have ids that a `Map` finds equal. */
export type KeyId = string | number | boolean | bigint | null | undefined;

export const KEY_GROUPS = 32_768;
const MAX_KEY_DEPTH = 100;

export function keyId(key: unknown): KeyId {
  // A leading NUL marks a canonical form, so the rare string that has one is given that form too.
  if (typeof key === 'string') return key.length > 0 && key.charCodeAt(0) === 0 ? `\0${canonical(key, 0)}` : key;
  if (typeof key === 'number') return key;
  const isCompound = typeof key === 'object' ? key !== null : typeof key === 'function' || typeof key === 'symbol';
  return isCompound ? `\0${canonical(key, 0)}` : (key as KeyId);
}

function canonical(key: unknown, depth: number): string {
  if (typeof key === 'string') return JSON.stringify(key);
  if (typeof key === 'bigint') return `${key}n`;
  if (typeof key === 'number' || typeof key === 'boolean' || key === null || key === undefined) return String(key);
  if (depth > MAX_KEY_DEPTH)
    throw new TooDeepError(`a key may not contain itself, or be over ${MAX_KEY_DEPTH} levels deep`);
  const prototype: unknown = Object.getPrototypeOf(key);
  const codec = prototype !== Array.prototype && prototype !== Object.prototype && codecOf(key);
  if (codec) return `C${JSON.stringify(codec.name)}${withPayload(codec, key, canonical, depth + 1)}`;
  if (Array.isArray(key)) {
    let items = '';
    for (let i = 0; i < key.length; i++) items += (i > 0 ? ',' : '') + canonical(key[i], depth + 1);
    return `[${items}]`;
  }
  if (key instanceof Date) return `D${key.getTime()}`;
  if (key instanceof Uint8Array) return `B${Buffer.from(key).toString('hex')}`;
  if (prototype !== Object.prototype && prototype !== null) {
    throw new UnstorableError(
      `${describeType(key)} cannot be a key. Use a string, number, boolean, null, bigint, date, array or plain object${OR_A_CLASS}`,
    );
  }
  const fields = Object.entries(key).sort(([a], [b]) => (a < b ? -1 : 1));
  return `{${fields.map(([name, value]) => `${JSON.stringify(name)}:${canonical(value, depth + 1)}`).join(',')}}`;
}

const FNV_BASIS = 0x811c9dc5 | 0;
const FNV_PRIME = 0x01000193;

export function hashOf(id: KeyId): number {
  if (typeof id === 'number' && (id | 0) === id) return spread(FNV_BASIS ^ id);
  return hashOfText(typeof id === 'string' ? id : canonical(id, 0));
}

/** 32-bit FNV-1a over UTF-16 code units. */
export function hashOfText(text: string): number {
  if (copyIfAscii(text)) return hashOfAscii(ascii, 0, text.length);
  let hash = FNV_BASIS;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), FNV_PRIME);
  return spread(hash);
}

export function hashOfAscii(bytes: Uint8Array, from: number, length: number): number {
  let hash = FNV_BASIS;
  for (let i = from; i < from + length; i++) hash = Math.imul(hash ^ bytes[i]!, FNV_PRIME);
  return spread(hash);
}

/** MurmurHash3's finaliser. */
function spread(hash: number): number {
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}

/** A partition owns a range of key groups. A key's group is the top 15 bits of its hash. */
export function partitionOf(id: KeyId, partitions: number): number {
  return partitions === 1 ? 0 : ((hashOf(id) >>> 17) * partitions) >>> 15;
}

/** V8 makes a slice of 13 or more characters point into its parent, which would keep a whole chunk of input alive. */
export function detached(text: string): string {
  return text.length < 13 ? text : ` ${text}`.slice(1);
}
