/** What the pipeline should give, worked out in the plainest way. It shares no code with the engine. */
import type { Reading } from './pipeline.ts';
import type { Branch, Scenario } from './scenario.ts';

export interface Batch {
  time: number;
  readings: Reading[];
}

export interface Expected {
  /** The records of each batch, in any order. */
  outputs: unknown[][];
  state?: Map<string, number[]>;
}

export function expectedOf(branch: Exclude<Branch, 'effect'>, batches: Batch[], scenario: Scenario): Expected {
  if (branch === 'totals') return totals(batches);
  if (branch === 'sessions' || branch === 'snapshots') return sessions(batches, scenario.timeout, branch);
  const { length, slide } = scenario.window;
  return { outputs: batches.map(({ time }) => (time % slide ? [] : windows[branch](within(batches, time, length)))) };
}

export function within(batches: Batch[], end: number, length: number): Reading[] {
  return batches.filter(({ time }) => time > end - length && time <= end).flatMap(({ readings }) => readings);
}

function weightsByKey(readings: Reading[]): [string, number[]][] {
  const keys = new Set(readings.map(({ key }) => key));
  return [...keys].map((key) => [key, readings.filter((each) => each.key === key).map(({ weight }) => weight)]);
}

export const windows = {
  records: (readings: Reading[]) => readings.map(({ id, weight }) => [id, weight]),
  joined: (readings: Reading[]) => weightsByKey(readings).map(([key, weights]) => [key, weights.join(' ')]),
  sums: (readings: Reading[]) => weightsByKey(readings).map(([key, weights]) => [key, weights.reduce((a, b) => a + b)]),
  counts: (readings: Reading[]) => [readings.length],
};

function totals(batches: Batch[]): Expected {
  const state = new Map<string, number[]>();
  const outputs = batches.map(({ readings }) => {
    for (const [key, weights] of weightsByKey(readings)) {
      if (weights.at(-1)! % 10 === 0) state.delete(key);
      else state.set(key, [...(state.get(key) ?? []), ...weights]);
    }
    return [...state];
  });
  return { outputs, state };
}

function sessions(batches: Batch[], timeout: number, shown: 'sessions' | 'snapshots'): Expected {
  const state = new Map<string, number[]>();
  const lastSeen = new Map<string, number>();
  const outputs = batches.map(({ time, readings }) => {
    const results: unknown[] = [];
    for (const { key, weight } of readings) {
      state.set(key, [...(state.get(key) ?? []), weight]);
      lastSeen.set(key, time);
      results.push([key, 'seen', state.get(key)]);
      if (weight % 10 === 0) state.delete(key);
    }
    for (const [key, seen] of state) {
      if (lastSeen.get(key)! >= time - timeout) continue;
      results.push([key, 'timed out', seen]);
      state.delete(key);
    }
    return shown === 'sessions' ? results : [...state];
  });
  return { outputs, state };
}
