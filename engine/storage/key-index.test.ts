import fc from 'fast-check';
import { expect, it, onTestFinished, vi } from 'vitest';
import { KeyBytes } from './key-bytes.ts';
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

it('numbers long keys as a Map would, and knows the hash of each that it misses', () => {
  const units = fc.constantFrom('\0', 'a', 'é', '語', '😀', '\ud83d', '\ude00', '\ufffd');
  const long = fc.tuple(
    fc.constantFrom('', 'a long prefix', 'x'.repeat(1500)),
    fc.string({ unit: units, maxLength: 5 }),
  );
  const property = fc.property(fc.array(long, { size: 'large' }), (parts) => {
    const ids = [...parts, ...parts].map((each) => each.join(''));
    expect(slotsOf(ids)).toEqual(slotsByMap(ids));
    const index = new KeyIndex();
    for (const id of ids) {
      if (index.find(id) >= 0) continue;
      expect(index.hashOfMissed(id)).toBe(hashOfText(id));
      index.add(id);
    }
  });
  fc.assert(property, { seed: 5, numRuns: 30 });
});

it('tells apart many long keys that have one hash', () => {
  const quickHash = vi.spyOn(KeyBytes.prototype, 'quickHash').mockReturnValue(7);
  onTestFinished(() => quickHash.mockRestore());
  const keys = Array.from({ length: 100 }, (_, i) => `a long prefix ${i}`);
  const ids = [...keys, ...Array.from({ length: 500 }, (_, i) => `key ${i}`), ...keys];
  expect(slotsOf(ids)).toEqual(slotsByMap(ids));
});
