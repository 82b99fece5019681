/** A sample, and what delivers it to a source. */
import type { Source } from '../contract/source.ts';
import { toJsonText } from '../formats/json-text.ts';
import type { SimulatedDeployment } from './simulated-deployment.ts';

export interface Sample {
  /** They are repeated as often as needed. A file of text gets each as a line. */
  records: readonly unknown[];
  /** The first line of every file, as CSV has. */
  header?: string;
}

export interface Feed {
  /** What runs in the source's place. It never reaches outside the simulation. */
  source: Source;
  /** How the input is modelled, and what is left out. */
  note: string;
  isInput?(path: string): boolean;
  /** Delivers what arrives between two times. `take` gives the records that have arrived by a time. */
  deliver?(deployment: SimulatedDeployment, from: number, to: number, take: (time: number) => unknown[]): Promise<void>;
}

export function asLine(record: unknown): string {
  return typeof record === 'string' ? record : toJsonText(record);
}
