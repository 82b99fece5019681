import type { RDD } from './rdd.ts';

/**
 * The `details` of the cut that an RDD holds. Only the RDD that `transform` or `foreachRDD` gets straight from a source
 * has them, and not in a batch that takes no input, as one that only fires a window after downtime.
 */
export function cutDetails(rdd: RDD<unknown>): unknown {
  const dataset = (rdd as RDD<unknown> | undefined)?.dataset;
  return dataset && 'details' in dataset ? dataset.details : undefined;
}
