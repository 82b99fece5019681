import { expect, test } from 'vitest';
import { usageUnderSteadyLoad } from '../../support/steady-load.ts';

test('items, objects and bytes are level between batch 1,000 and batch 10,000', async () => {
  const [early, late] = await usageUnderSteadyLoad([1000, 10_000], 500);
  console.log({ early, late });
  for (const measure of ['items', 'objects', 'bytes'] as const) {
    expect(early![measure], measure).toBeGreaterThan(0);
    expect(late![measure], measure).toBeLessThanOrEqual(early![measure] * 1.1);
  }
});
