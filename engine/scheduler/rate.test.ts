import { expect, it } from 'vitest';
import { toSettings } from '../api/settings.ts';
import { budgetFor, estimateRate, ratesAfter } from './rate.ts';

const settings = (options = {}) => toSettings({ name: 'rates', batchInterval: 1000, ...options });

function limitsAfter(batches) {
  let rates = new Map();
  return batches.map(({ records, processingTime, backlog }, i) => {
    const info = { processingTime, schedulingDelay: 0, sources: [{ id: 's', records, bytes: records * 10, backlog }] };
    rates = ratesAfter(settings(), rates, info, 1000 * (i + 1));
    return budgetFor(settings(), rates.get('s'), false).records;
  });
}

it("estimates as Spark's PID controller does", () => {
  const last = { time: 1000, rate: 9000, error: 100 };
  const sample = { endTime: 3000, records: 8000, processingTime: 2000, schedulingDelay: 500 };
  const gains = settings().backpressure;
  expect(estimateRate(gains, 1000, last, sample)).toEqual({ time: 3000, rate: 3600, error: 5000 });
  // 9000 − 0.5 × 5000 − 0.2 × 2000 − 1 × (5000 − 100) / 2
  expect(estimateRate({ ...gains, proportional: 0.5, derivative: 1 }, 1000, last, sample).rate).toBe(3650);
  expect(estimateRate(gains, 1000, last, { ...sample, records: 1 }).rate).toBe(100);
});

it('follows the measured speed from the second batch on, and passes over empty ones', () => {
  const slow = { records: 10_000, processingTime: 4000, backlog: { amount: 1, unit: 'records' } };
  const fast = { ...slow, processingTime: 100 };
  expect(limitsAfter([slow, slow, { records: 0, processingTime: 5 }, fast])).toEqual([10_000, 2500, 2500, 100_000]);
});

it('is not lowered by a trickle', () => {
  const trickle = { records: 1, processingTime: 50 };
  expect(limitsAfter([trickle, trickle, trickle])).toEqual([10_000, 10_000, 10_000]);
});

it('keeps the cap in bytes when backpressure is off or ignored, and maxRate unless draining', () => {
  const capped = settings({ backpressure: false, maxRate: 50, maxBatchBytes: 1_000_000 });
  expect(budgetFor(capped, undefined, false)).toEqual({ records: 50, maxRecords: 50, bytes: 1e6, estimatedBytes: 1e6 });
  expect(budgetFor(capped, undefined, true)).toMatchObject({ records: Infinity, maxRecords: Infinity, bytes: 1e6 });
});
