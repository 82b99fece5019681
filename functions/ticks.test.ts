import fc from 'fast-check';
import { expect, test } from 'vitest';
import { earliness, ticksFor } from './ticks.ts';

const MINUTE = 60_000;
const START = Date.UTC(2030, 0, 1);
const intervals = fc.oneof(
  fc.constantFrom(1000, 1500, 7000, 45_000, MINUTE, 90_000, 3_600_000),
  fc.integer({ min: 1000, max: 400_000 }),
);
/** For each minute, how long after its start each of its firings runs. A cold start can carry one into the next. */
const firings = fc.array(fc.array(fc.integer({ min: 0, max: MINUTE + 5000 }), { minLength: 1, maxLength: 3 }), {
  minLength: 2,
  maxLength: 70,
});

test('every batch time gets a tick, never before it, whenever and however often the schedule fires', () => {
  fc.assert(
    fc.property(intervals, firings, (interval, minutes) => {
      const sent = minutes.flatMap((offsets, minute) => {
        const scheduledAt = START + minute * MINUTE;
        return offsets.flatMap((offset) =>
          ticksFor(interval, scheduledAt + offset, scheduledAt).map((tick) => ({
            ...tick,
            arrival: scheduledAt + offset + tick.delay * 1000,
          })),
        );
      });
      expect(
        sent.filter(({ time, arrival, delay }) => arrival < time || delay > 900 || !Number.isInteger(delay)),
      ).toEqual([]);

      const onTime = new Set(sent.filter(({ time, arrival }) => arrival - time < 1000).map(({ time }) => time));
      const missed = [];
      const end = START + (minutes.length + 1) * MINUTE;
      for (let time = Math.ceil((START + MINUTE) / interval) * interval; time < end; time += interval) {
        const firedAt =
          (Math.floor(time / MINUTE) - 1) * MINUTE + Math.min(...minutes[Math.floor((time - START) / MINUTE) - 1]);
        // A time that had passed when its firing ran is served by that firing's tick for now.
        if (!onTime.has(time) && firedAt < time) missed.push(time);
      }
      expect(missed).toEqual([]);
    }),
    { numRuns: 60 },
  );
});

test('a firing sends one tick for now, and one for each batch time of the next minute', () => {
  expect(ticksFor(20_000, START + 10_500, START)).toEqual([
    { time: START, delay: 0 },
    { time: START + 60_000, delay: 50 },
    { time: START + 80_000, delay: 70 },
    { time: START + 100_000, delay: 90 },
  ]);
  expect(ticksFor(3_600_000, START + 5 * MINUTE)).toEqual([{ time: START, delay: 0 }]);
  expect(ticksFor(1000, START + 10 * MINUTE, START)).toEqual([{ time: START + 10 * MINUTE, delay: 0 }]);
});

test('only a tick that is a moment early is waited for', () => {
  expect(earliness(['900', '1040', 'nonsense', '99000'], 1000)).toBe(40);
  expect(earliness(['900'], 1000)).toBe(0);
});
