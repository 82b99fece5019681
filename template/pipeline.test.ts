import { runBatches } from 'millrace/testing';
import { expect, test } from 'vitest';
import { countWords } from './pipeline.ts';

test('totals carry over from one batch to the next, across a restart', async () => {
  const [first, second] = await runBatches(
    { batchInterval: 1000, inputs: [[['Mill, wheel, mill'], ['wheel']]], restartAfter: [1] },
    (_ssc, lines) => countWords(lines),
  );

  expect(Object.fromEntries(first!.records)).toEqual({ mill: 2, wheel: 1 });
  expect(Object.fromEntries(second!.records)).toEqual({ mill: 2, wheel: 2 });
});
