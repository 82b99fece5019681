import { expect, test } from 'vitest';
import { StreamingContext } from '../engine/context.ts';
import type { Backlog } from '../engine/storage/records.ts';
import type { BatchInfo } from '../engine/storage/records.ts';
import { ProgressReporter } from './progress.ts';

function linesFor(isTerminal: boolean, batches: [at: number, backlog?: Backlog][]) {
  const ssc = new StreamingContext({ name: 'p', batchInterval: 1000 });
  ssc.queueStream([]).print();
  const lines: string[] = [];
  const say = (line: string) => void lines.push(line);
  let now = 0;
  const clock = { now: () => now, sleep: async () => {} };
  const ports = { clock, log: { info: say, warn: say, error: say }, storageRoot: '' };
  const progress = new ProgressReporter(ssc.graph.seal(), ports, isTerminal);
  for (const [at, backlog] of batches) {
    now = at;
    progress.onBatchCompleted({ records: 600_000, deadLetters: 0, sources: [{ backlog }] } as BatchInfo);
  }
  return lines;
}

test('progress on a backlog shows at most once a second, and only on a terminal', () => {
  const batches: Parameters<typeof linesFor>[1] = [
    [500, { amount: 512e6, unit: 'bytes' }],
    [900, { amount: 256e6, unit: 'bytes' }],
    [1500, { amount: 1200, unit: 'messages' }],
    [2000],
    [4000],
  ];
  expect(linesFor(true, batches)).toEqual([
    '[0.5 s] 600,000 records in 1 batch; 512 MB to go',
    '[1.5 s] 1,800,000 records in 3 batches; 1,200 messages to go',
    'Caught up after 2,400,000 records in 4 batches.',
  ]);
  expect(linesFor(false, batches)).toEqual([]);
});
