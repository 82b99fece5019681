import type { Manifest, PlannedInput, Store } from '../storage/records.ts';

/** All that a batch's work depends on, besides the code. */
export interface BatchFacts {
  time: number;
  /** The time of the pipeline's first batch. */
  firstTime: number;
  inputs: Map<string, SourceFacts>;
  stores: Map<string, Store>;
  tables?: Manifest['tables'];
  /** By default it reads the batch time. */
  clock?: BatchClock;
}

export type SourceFacts = Pick<PlannedInput, 'splits' | 'details' | 'backlog' | 'waiting'>;

export interface BatchClock {
  /** What it read at the cut. */
  cutAt: number;
  /** In a test it may have nothing to do with the records' times. */
  isReal: boolean;
  flushes: boolean;
}
