import fc from 'fast-check';
import { expect, it } from 'vitest';
import { KeyIndex } from './key-index.ts';
import { hashOfText } from './keys.ts';

function slotsOf(ids) {
  const index = new KeyIndex();
  return ids.map((id) => {
    if (index.find(id) < 0) index.add(id);
    return index.find(id);
  });
}

function slotsByMap(ids) {
  const slots = new Map();
  return ids.map((id) => slots.get(id) ?? slots.set(id, slots.size).get(id));
}

it('numbers keys as a Map would, also those that pack alike', () => {
  const text = fc.string({ unit: fc.constantFrom('\0', 'a', '\xff', '\u0161', '\u6100'), maxLength: 14 });
  const ids = fc.array(fc.oneof({ weight: 9, arbitrary: text }, fc.constantFrom(1, '1', 1n, NaN, null, undefined)), {
    size: 'large',
  });
  const property = fc.property(ids, (some) => {
    expect(slotsOf([...some, ...some])).toEqual(slotsByMap([...some, ...some]));
  });
  fc.assert(property, { seed: 5, numRuns: 60 });
});

it('tells apart many long keys that have one hash', () => {
  // FNV's state is all that a prefix leaves behind, so each colliding pair of suffixes doubles the keys.
  let keys = ['a long prefix '];
  while (keys.length < 64) {
    const seen = new Map();
    for (let n = 0, length = keys.length; keys.length === length; n++) {
      const suffix = (Math.imul(n, 0x9e3779b1) >>> 0).toString(36).padStart(7, '0');
      const hash = hashOfText(keys[0] + suffix);
      if (seen.has(hash)) keys = keys.flatMap((key) => [key + suffix, key + seen.get(hash)]);
      seen.set(hash, suffix);
    }
  }
  expect(new Set(keys.map(hashOfText)).size).toBe(1);
  const ids = [...keys, ...Array.from({ length: 500 }, (_, i) => `key ${i}`), ...keys];
  expect(slotsOf(ids)).toEqual(slotsByMap(ids));
});
