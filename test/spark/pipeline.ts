// A pipeline as plain data, which interpreter.ts builds on Millrace and bench/spark/ builds on Spark.
import type { Value } from './values.ts';

export const INTERVAL = 1000;

export interface Pipeline {
  name: string;
  partitions: number;
  batches: number;
  /** `inputs[s][i]` is batch `i` of stream `s`. */
  inputs: Value[][][];
  /** The last step's stream is the output. */
  steps: Step[];
  /** Whether the order of the output's records is defined. After a shuffle it is not. */
  ordered: boolean;
  /** Spark runs as it is, with none of the intended differences bridged. */
  unadjusted?: boolean;
}

export interface Step {
  /** The method's name; `ssc.` marks the context's methods, and `inverse.` the forms that take an inverse function. */
  op: string;
  /** The parents, by position among the inputs followed by the steps. */
  from: number[];
  /** A callback's name in functions.ts. An inverse window always sums, so there it names the filter. */
  fn?: string;
  /** The initial state, the records to `parallelize`, or the keys that `rekey` chooses among. */
  records?: Value[];
  numPartitions?: number;
  window?: number;
  /** Of a window; or, for a transform, of its parents. */
  slide?: number;
  timeout?: number;
  descending?: boolean;
  /** What a transform does to its parents' RDDs. It takes the plans in turn, one per slide. */
  plans?: Step[][];
}

/** One batch of output, each record as `show` writes it. */
export interface Batch {
  time: number;
  records: string[];
}

/** The batches in a form that is equal for all right answers. */
export function comparable({ ordered }: Pipeline, batches: Batch[]): Batch[] {
  return ordered ? batches : batches.map(({ time, records }) => ({ time, records: records.toSorted() }));
}
