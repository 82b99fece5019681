import { inspect } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { decodeValue, encodeStringified, encodeValue, FrameWriter, readFrames } from './frames.ts';
import { copyValue } from './copy.ts';
import { parse, stringify } from './values.ts';

const anything = fc.anything({
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  withNullPrototype: true,
  stringUnit: 'binary',
  key: fc.oneof(fc.string(), fc.constantFrom('$', 'v', '__proto__', 'toJSON')),
});

const trips = {
  frames: (value) => decodeValue(encodeValue(value), 'it'),
  text: (value) => parse(stringify(value)),
  'text in a frame': (value) => decodeValue(encodeStringified(stringify(value)), 'it'),
  copy: copyValue,
};

describe.each(Object.entries(trips))('a trip through %s', (_name, trip) => {
  it('gives back any storable value', () => {
    fc.assert(
      fc.property(anything, (value) => {
        expect(trip(value)).toStrictEqual(value);
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  it.each([
    [-0],
    [Number.NaN],
    [-Infinity],
    [2 ** 53 + 2],
    ['\ud800 lone, \0, \uffff and 😀'],
    [{ $: 'bigint', v: '1' }],
    [JSON.parse('{"__proto__": {"polluted": true}}')],
    [Object.fromEntries([['__proto__', new Date(5)]])],
    [[undefined, { a: undefined }]],
    [Buffer.from([0, 255])],
  ])('keeps %o exactly', (value) => {
    expect(trip(value)).toStrictEqual(value);
    expect({}.polluted).toBeUndefined();
  });

  class Point {
    x = 1;
  }
  const circle = {};
  circle.self = circle;
  it.each([
    [{ deep: [() => 1] }, 'a function'],
    [new Point(), 'an instance of Point'],
    [new Map([[1, new Point()]]), 'an instance of Point'],
    [new (class Stack extends Array {})(), 'an instance of Stack'],
    [/x/, 'an instance of RegExp'],
    [Symbol('s'), 'a symbol'],
    [Promise.resolve(), 'a promise'],
    [circle, 'contains itself'],
  ])('refuses %o by name', (value, name) => {
    expect(() => trip(value)).toThrow(name);
  });
});

describe('frames', () => {
  it('keep pairs together and in order, however many frames they fill', () => {
    const writer = new FrameWriter({ compress: true });
    for (let i = 0; i < 50_000; i++) writer.addPair(i, i % 1000 ? 'x' : undefined);
    const frames = [...readFrames(writer.take(), 'it')];
    expect(frames.length).toBeGreaterThan(3);
    expect(frames.every((frame) => frame.length % 2 === 0)).toBe(true);
    expect(frames.flat()).toEqual(Array.from({ length: 50_000 }, (_, i) => [i, i % 1000 ? 'x' : undefined]).flat());
  });

  it('give back any pairs, whether or not they suit columns', () => {
    const integer = fc.oneof(fc.integer(), fc.constantFrom(2 ** 31 - 1, -(2 ** 31), 2 ** 31, -0));
    const key = fc.oneof(
      { weight: 60, arbitrary: fc.string({ unit: 'binary', maxLength: 20 }) },
      fc.constantFrom('\ud83d', '\ude00', '\ufeff', 7),
    );
    const pairsOf = (value) => fc.array(fc.tuple(key, value), { minLength: 40, maxLength: 90 });
    const property = fc.property(fc.oneof(pairsOf(fc.integer()), pairsOf(integer), pairsOf(anything)), (pairs) => {
      const [apart, whole] = [true, false].map((compress) => new FrameWriter({ compress }));
      for (const pair of pairs) {
        apart.addPair(...pair);
        whole.add(pair);
      }
      expect([...readFrames(apart.take(), 'it')].flat()).toStrictEqual(pairs.flat());
      expect([...readFrames(whole.take(), 'it')].flat()).toStrictEqual(pairs);
    });
    fc.assert(property, { seed: 4, numRuns: 60 });
  });

  it.each([
    [
      'integers',
      (i) => i * 1000 - 2000,
      'AQgAAABVbGi6dBAeAAECAAECAAECAAECAAECAMOpw6nDqcOpw6nDqcOpw6nDqcOpw6nDqcOpw6nDqQGfH88PANAPoB/wLsA+kE7gXbBtgH3QjAGgnAHwqwHAuwGQywE=',
    ],
    [
      'other values',
      (i) => (i ? i / 2 : undefined),
      'AQoAAABy0XYbzhAeAAECAAECAAECAAECAAECAMOpw6nDqcOpw6nDqcOpw6nDqcOpw6nDqcOpw6nDqQBbeyIkIjoidW5kZWZpbmVkIn0sMC41LDEsMS41LDIsMi41LDMsMy41LDQsNC41LDUsNS41LDYsNi41LDcsNy41XQ==',
    ],
  ])('read the columns of %s that format 1 wrote', (_kind, valueOf, stored) => {
    const pairs = Array.from({ length: 16 }, (_, i) => ['é'.repeat(i % 3), valueOf(i)]);
    expect([...readFrames(Buffer.from(stored, 'base64'), 'it')]).toStrictEqual([pairs.flat()]);
  });

  it('name what is damaged, whichever byte it is', () => {
    const bytes = encodeValue({ some: 'value', big: 1n });
    for (let at = 0; at < bytes.length; at++) {
      const flipped = Buffer.from(bytes);
      flipped[at] ^= 2;
      expect(() => decodeValue(flipped, 'The thing')).toThrow(/^The thing .*damaged/);
      expect(() => decodeValue(bytes.subarray(0, at), 'The thing')).toThrow(/^The thing is damaged/);
    }
  });
});

it.each([
  ['a match', () => /(?<user>\w+)@(\d)?/d.exec('mail ann@')],
  ['an array with a field', () => Object.assign([1, 2], { total: 3n })],
  [
    'a long array with a field',
    () =>
      Object.assign(
        Array.from({ length: 99 }, () => 0),
        { total: 0 },
      ),
  ],
  ['an array with as many gaps as fields', () => Object.assign([], { 1: 'b', note: 'gap' })],
  [
    'a long array with as many gaps as fields',
    () =>
      Object.assign(
        Array.from({ length: 99 }, () => 0),
        { 100: 0, note: 'gap' },
      ),
  ],
  ['an array of gaps', () => Object.assign([], { length: 3 })],
  [
    'a Map, a Set and a date with fields',
    () => [new Map([[1, 2]]), new Set([1]), new Date(5)].map((each) => Object.assign(each, { a: [1] })),
  ],
  [
    'an array with a field named __proto__',
    () => Object.defineProperty([], '__proto__', { value: {}, enumerable: true }),
  ],
])('%s comes back whole', (_, make) => {
  const shown = (value) => inspect(value, { depth: null, maxArrayLength: null });
  expect(shown(parse(stringify(make())))).toBe(shown(make()));
  expect(shown(copyValue(make()))).toBe(shown(make()));
});

it('refuses a field that is named by a symbol, which would be lost', () => {
  expect(() => stringify({ [Symbol('id')]: 1 })).toThrow('a symbol for the name of a field');
});
