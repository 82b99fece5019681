import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ManualClock } from '../testing/manual-clock.ts';
import { memoryPorts } from '../testing/memory-ports.ts';
import { BlobWriter } from './blobs.ts';
import { StateLog } from './state-log.ts';

async function seal(ports, log) {
  const blobs = new BlobWriter(ports, 1);
  const segments = log.seal(blobs);
  await blobs.flush();
  return segments;
}

const listed = (log) => [...log.live()].map((entry) => [entry.key, entry.value, log.stampOf(entry)]);

it('lists the same keys, values and stamps in the same order, warm, cold or caught up', async () => {
  const write = fc.tuple(fc.integer({ min: 0, max: 300 }), fc.option(fc.integer(), { nil: undefined, freq: 4 }));
  const batches = fc.array(fc.array(write, { maxLength: 6 }), { minLength: 40, maxLength: 80 });
  await fc.assert(
    fc.asyncProperty(batches, async (writes) => {
      const ports = memoryPorts(new ManualClock());
      const warm = new StateLog();
      const model = new Map();
      let follower;
      for (const [time, batch] of [Array.from({ length: 300 }, (_, key) => [key, 0]), ...writes].entries()) {
        for (const [key, value] of batch) {
          warm.set(key, value, time);
          if (value === undefined) model.delete(key);
          else model.set(key, [key, value, time]);
        }
        const segments = await seal(ports, warm);
        if (time % 5 !== 0) continue;
        follower = await StateLog.load(ports, segments, follower);
        const found = listed(warm);
        expect(new Map(found.map((entry) => [entry[0], entry]))).toEqual(model);
        expect(warm.size).toBe(model.size);
        expect(listed(await StateLog.load(ports, segments))).toEqual(found);
        expect(listed(follower)).toEqual(found);
      }
    }),
    { seed: 2, numRuns: 8 },
  );
});

it.each([1000, 50_000])('writes each touched key a few times, in a few segments, among %i keys', async (keys) => {
  const ports = memoryPorts(new ManualClock());
  const log = new StateLog();
  for (let key = 0; key < keys; key++) log.set(key, 0, 0);
  await seal(ports, log);
  let written = 0;
  let most = 0;
  for (let batch = 1; batch <= 600; batch++) {
    for (let i = 0; i < 100; i++) log.set((batch * 100 + i) % keys, batch, batch);
    const segments = await seal(ports, log);
    written += segments.at(-1).entries;
    most = Math.max(most, segments.length);
  }
  expect(written / 60_000).toBeLessThan(5);
  expect(most).toBeLessThan(22);
});

it('stores nothing once every key is removed', async () => {
  const ports = memoryPorts(new ManualClock());
  const log = new StateLog();
  log.set('a', 1, 1);
  await seal(ports, log);
  log.set('a', undefined, 2);
  expect(await seal(ports, log)).toEqual([]);
});
