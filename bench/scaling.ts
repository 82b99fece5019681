/** How time, memory and writes grow with the state and the input. */
import { equal } from 'node:assert';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type State, StreamingContext } from '../engine/index.ts';
import { Harness } from '../engine/testing/harness.ts';
import { millrace, type Run } from './engines.ts';
import { type Input, keyed, text } from './inputs.ts';
import { atMost, figure, inTurn, mean, type Medians, megabytes, type Options, table } from './report.ts';
import { countWrites } from './writes.ts';

function compare(
  title: string,
  { small, large }: Record<string, Medians>,
  measure: (run: Run) => number,
  unit: string,
  limit: number,
) {
  return [
    title,
    figure(small!(measure), unit),
    figure(large!(measure), unit),
    atMost(large!(measure) / small!(measure), limit),
  ];
}

/** All bytes written for each batch after the first, at the ports. The input comes from memory, to leave it out. */
async function bytesPerBatch({ dir }: Input): Promise<number> {
  const names = readdirSync(dir).sort();
  const ssc = new StreamingContext({ name: 'bench', batchInterval: 1000, backpressure: false });
  ssc
    .textFileStream('in')
    .map((line) => [line.slice(0, line.indexOf(',')), Number(line.slice(line.indexOf(',') + 1))])
    .mapWithState((_key, value, state: State<number>) => state.update((state.getOption() ?? 0) + value))
    .foreachPartition(() => {});
  const harness = new Harness();
  const written = countWrites(harness.ports);
  await harness.load(ssc);
  for (const [batch, name] of names.entries()) {
    const input = readFileSync(join(dir, name));
    await harness.ports.objects.put(`in/${name}`, input);
    written.bytes -= input.length;
    const { batches } = await harness.tickAt((batch + 1) * 1000);
    if (batch === 0) written.bytes = 0;
    else equal(batches[0]?.records, 1000);
  }
  return written.bytes / (names.length - 1);
}

export async function scaling(options: Options): Promise<void> {
  const pair = (run: (size: 'small' | 'large') => Promise<Run>) =>
    inTurn(options, { small: () => run('small'), large: () => run('large') }, { agree: false });
  const rows = [];

  // Enough batches for the base of a million keys to be rewritten, so that every kind of merge is averaged in.
  const states = {
    small: keyed(10_000, 600, 1000, { everyKeyFirst: true }),
    large: keyed(1_000_000, 600, 1000, { everyKeyFirst: true }),
  };
  const stateRuns = await pair((size) => millrace('state', states[size]));
  rows.push(
    compare(
      '1,000 keys touched among 10,000, and 1M: time a batch',
      stateRuns,
      (run) => mean(run.batchMs.slice(1)),
      'ms',
      2,
    ),
  );
  const [few, many] = [await bytesPerBatch(states.small), await bytesPerBatch(states.large)];
  rows.push([
    'The same: bytes written a batch',
    figure(few / 1000, 'KB'),
    figure(many / 1000, 'KB'),
    atMost(many / few, 2),
  ]);

  const files = { small: text(1, 1_000_000), large: text(1, 10_000_000) };
  const counted = await pair((size) => millrace('wordcount', files[size]));
  rows.push(compare('Word count of 100 MB, and 1 GB: time', counted, (run) => run.wholeMs / 1000, 's', 11));
  rows.push(compare('The same: peak memory', counted, megabytes, 'MB', 1.5));

  const grouped = await millrace('group', files.large);
  equal(grouped.result, files.large.records);
  rows.push([
    '`groupByKey` of all the lines of 1 GB, which spills',
    '',
    `${figure(grouped.wholeMs / 1000, 's')}, ${figure(megabytes(grouped), 'MB')}`,
    '',
  ]);
  table('Scaling', ['Work', 'Small', 'Large', 'Large ÷ small'], rows);
}
