import { Dice } from '../simulation/dice.ts';

/** Each kind of key with the hash that places it. Neither may ever change: stored keys would no longer be found. */
export const KEYS: [key: unknown, id: unknown, hash: number][] = [
  ['', '', 0xab3e7c0b],
  ['word', 'word', 0xebd8053f],
  ['héllo 🌊', 'héllo 🌊', 0xfdf858e7],
  ['\0nul', '\0"\\u0000nul"', 0x44848191],
  [0, 0, 0xab3e7c0b],
  [42, 42, 0xb96df9ee],
  [-1, -1, 0x6a86b97b],
  [2 ** 31, 2 ** 31, 0x74f06c27],
  [1.5, 1.5, 0x1386817d],
  [Number.NaN, Number.NaN, 0xd3011279],
  [10n ** 20n, 10n ** 20n, 0x79f7959d],
  [true, true, 0x663d8461],
  [null, null, 0xa8813277],
  [undefined, undefined, 0x1237de7e],
  [new Date(86_400_000), '\0D86400000', 0x75c6cb67],
  [Uint8Array.of(1, 255), '\0B01ff', 0xda93a280],
  [['a', 1, [2n]], '\0["a",1,[2n]]', 0x473fcc5b],
  [{ b: 1, a: { c: null } }, '\0{"a":{"c":null},"b":1}', 0x39fd6d53],
];

const VALUES = [
  ['', 'a lone \ud800', true, false, null, undefined],
  [0, -0, 1.5e300, Number.NaN, Infinity, -Infinity, -(10n ** 30n)],
  [new Date(1), new Map([[{ a: 1 }, new Set([1, 'b'])]])],
  [{ plain: { nested: [] } }, { $: 'not a tag' }, Object.assign(Object.create(null) as object, { bare: 1 })],
  [Buffer.from('bytes'), Int8Array.of(-1), Uint8Array.of(1), Uint8ClampedArray.of(255)],
  [Int16Array.of(-2), Uint16Array.of(2), Int32Array.of(-3), Uint32Array.of(3)],
  [Float32Array.of(0.5), Float64Array.of(0.1), BigInt64Array.of(-4n), BigUint64Array.of(4n)],
  // Too large for the table.
  new Dice(1).noise(6000),
];

export const EVERY_KEY_AND_VALUE = KEYS.map(([key], i): [unknown, unknown] => [key, VALUES[i] ?? i]);
