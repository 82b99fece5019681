import { StreamingContext } from 'millrace';
import { runBatches } from 'millrace/testing';

export const add = (a, b) => a + b;

export const context = (options = {}) => new StreamingContext({ name: 'test', batchInterval: 1000, ...options });

/** The records of each batch that one input stream gives. */
export async function outputOf(batches, build, options = {}) {
  const output = await runBatches({ batchInterval: 1000, inputs: [batches], ...options }, (ssc, stream) =>
    build(stream, ssc),
  );
  return output.map(({ records }) => records);
}

export const sorted = (batches) => batches.map((records) => records.toSorted());
