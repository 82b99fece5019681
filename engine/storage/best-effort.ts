import { messageOf } from '../errors.ts';
import type { Ports } from './ports.ts';

/** For work that the next tick or sweep makes up for, and that must not fail a batch. */
export async function bestEffort(ports: Ports, what: string, work: () => unknown): Promise<void> {
  try {
    await work();
  } catch (error) {
    ports.log.warn(`Could not ${what}: ${messageOf(error)}`);
  }
}
