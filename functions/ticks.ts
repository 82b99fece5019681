/** When ticks are sent, and what they say. */
import { CLOCK_PERIOD } from '../engine/aws/defaults.ts';

export interface Tick {
  /** The batch time that it is meant for. */
  time: number;
  /** How long SQS holds it back, in whole seconds. */
  delay: number;
}

/** Clocks in AWS differ by far less. A tick that is further ahead is not worth waiting for. */
const MAX_EARLINESS_MS = 2000;

/**
 * The ticks of one firing: one for now, and one for each batch time in the minute after the one it was scheduled in.
 * The schedule fires at any second of its minute, so only the following minute is sure to lie ahead. The tick for now
 * stands for the times that a late firing has missed, and resumes a long or failed batch whatever the interval.
 */
export function ticksFor(batchInterval: number, now: number, scheduledAt = now): Tick[] {
  const from = (Math.floor(scheduledAt / CLOCK_PERIOD) + 1) * CLOCK_PERIOD;
  const first = Math.ceil(Math.max(from, now + 1) / batchInterval) * batchInterval;
  const ticks = [{ time: Math.floor(now / batchInterval) * batchInterval, delay: 0 }];
  for (let time = first; time < from + CLOCK_PERIOD; time += batchInterval) {
    ticks.push({ time, delay: Math.ceil((time - now) / 1000) });
  }
  return ticks;
}

export function tickBody({ time }: Tick): string {
  return String(time);
}

/** How long to wait before acting on these ticks. One that came a moment early would find nothing due, and be wasted. */
export function earliness(bodies: readonly string[], now: number): number {
  const ahead = bodies.map((body) => Number(body) - now).filter((ms) => ms <= MAX_EARLINESS_MS);
  return Math.max(0, ...ahead);
}
