/** Large state, with UUID keys and default settings: cold, growing to 20 million keys, and warm; and long windows. */
import { equal, ok } from 'node:assert';
import { cpSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { StreamingContext } from '../engine/index.ts';
import { Harness } from '../engine/testing/harness.ts';
import { millrace, type Run } from './engines.ts';
import { BENCH_DIR, keyed } from './inputs.ts';
import type { Step } from './pipelines/keys.ts';
import type { WindowWork } from './pipelines/window.ts';
import { atMost, figure, inTurn, mean, median, megabytes, type Options, table } from './report.ts';
import { countWrites } from './writes.ts';

interface Report {
  sum: number;
  thread: number;
  reads: number;
  bytesRead: number;
  writes: number;
  bytesWritten: number;
}

const NO_FILES = { dir: 'unused', records: 0, batches: 0 };

const building = (keys: number, count: number): Step[] =>
  Array.from({ length: keys / count }, (_, i) => ({ count, from: i * count }));

/** Its result is how many keys were met again or timed out. */
async function count(steps: Step[], { timeout = undefined as number | undefined, dataDir = '.millrace' } = {}) {
  const env = { BENCH_KEYS: JSON.stringify({ steps, timeout }) };
  const run = await millrace('keys', NO_FILES, { env, dataDir });
  const reports = run.result as Report[];
  const latest = [...new Map(reports.map((report) => [report.thread, report])).values()];
  const total = (field: keyof Report) => latest.reduce((sum, report) => sum + report[field], 0);
  return { ...run, result: reports.reduce((sum, report) => sum + report.sum, 0), total };
}

async function cold(options: Options): Promise<string[][]> {
  mkdirSync(BENCH_DIR, { recursive: true });
  const folder = mkdtempSync(join(BENCH_DIR, 'state-'));
  const prepare = async (keys: number) => {
    const [steps, built, dataDir] = [building(keys, keys / 40), join(folder, String(keys)), join(folder, 'copy')];
    await count(steps, { dataDir: built });
    return async (): Promise<Run> => {
      rmSync(dataDir, { recursive: true, force: true });
      cpSync(built, dataDir, { recursive: true });
      const run = await count([...steps, { count: 1000, among: 2 * keys }], { dataDir });
      ok(run.result > 400 && run.result < 600, `${run.result} of the keys were stored`);
      return run;
    };
  };
  try {
    const { small, large } = await inTurn(
      options,
      { small: await prepare(40_000), large: await prepare(4_000_000) },
      { agree: false },
    );
    const row = (title: string, measure: (run: Run) => number) => [
      title,
      `${figure(small(measure))} and ${figure(large(measure), 'ms')}`,
      atMost(large(measure) / small(measure), 2.5),
    ];
    return [
      row('A new process runs 1,000 keys against 40,000, and 4M: the batch', (run) => run.batchMs[0]!),
      row('The same: the whole command', (run) => run.wholeMs),
      [
        'The same: peak memory',
        `${figure(small(megabytes))} and ${figure(large(megabytes), 'MB')}`,
        atMost(large(megabytes), 300, 'MB'),
      ],
    ];
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** It runs until every key has been replaced and the dead rows have been compacted away. */
async function large(): Promise<string[][]> {
  const [perBatch, timeout, batches] = [100_000, 200, 520];
  const run = await count(building(batches * perBatch, perBatch), { timeout });
  equal(run.result, (batches - timeout) * perBatch);
  const [middle, longest] = [median(run.batchMs), Math.max(...run.batchMs)];
  const each = (requests: keyof Report, bytes: keyof Report) =>
    `${figure(run.total(requests) / batches)} of ${figure(run.total(bytes) / batches / 1e6, 'MB')} in all`;
  return [
    ['20M keys with a timeout, 100,000 new ones a batch: peak memory', '', atMost(megabytes(run), 600, 'MB')],
    [
      'The same: the median batch, and the longest',
      `${figure(middle)} and ${figure(longest, 'ms')}`,
      atMost(longest / middle, 5),
    ],
    ['The same: writes a batch', each('writes', 'bytesWritten'), ''],
    ['The same: reads a batch', each('reads', 'bytesRead'), ''],
  ];
}

/** With BENCH_BASELINE, the path of another built checkout, the two take turns. */
async function warm(options: Options): Promise<string[][]> {
  const checkout = process.env.BENCH_BASELINE;
  const rows = [];
  for (const [batches, lines] of [
    [20, 250_000],
    [600, 1000],
  ] as const) {
    const input = keyed(1_000_000, batches, lines, { everyKeyFirst: true, asUuids: true });
    const { now, before } = await inTurn(options, {
      now: () => millrace('state', input),
      before: checkout !== undefined && (() => millrace('state', input, { checkout })),
    });
    const time = (run: Run) => mean(run.batchMs.slice(1));
    const title = `1M keys, warm, ${figure(lines)} records a batch: the baseline, and this`;
    rows.push([title, `${figure(before(time))} and ${figure(now(time), 'ms')}`, atMost(now(time) / before(time), 1)]);
  }
  return rows;
}

/** All bytes written a batch at the ports, once the window is full. */
async function windowBytes(slides: number, inverse: boolean): Promise<number> {
  const ssc = new StreamingContext({ name: 'bench', batchInterval: 1000, backpressure: false });
  const queue: [string, number][][] = [];
  const [pairs, add] = [ssc.queueStream(queue), (a: number, b: number) => a + b];
  const sums = inverse
    ? pairs.reduceByKeyAndWindow(add, (a, b) => a - b, slides * 1000)
    : pairs.reduceByKeyAndWindow(add, slides * 1000);
  sums.foreachPartition(() => {});
  const harness = new Harness();
  const written = countWrites(harness.ports);
  await harness.load(ssc);
  const keys = Array.from({ length: 100 }, () => crypto.randomUUID());
  for (let batch = 1; batch <= slides + MEASURED_SLIDES; batch++) {
    queue.push(keys.map((key, i) => [key, (batch * i) % 100]));
    await harness.tickAt(batch * 1000);
    if (batch === slides) written.bytes = 0;
  }
  return written.bytes / MEASURED_SLIDES;
}

const MEASURED_SLIDES = 1024;

const windowTitle = (inverse: boolean) =>
  `A window of 30 slides over 100 keys, and of 8,640, ${inverse ? 'with' : 'without'} an inverse`;

async function windows(): Promise<string[][]> {
  const rows = [];
  for (const inverse of [false, true]) {
    const time = async (slides: number) => {
      const work: WindowWork = {
        slides,
        batches: slides + MEASURED_SLIDES,
        keys: 100,
        records: 200,
        hasInverse: inverse,
      };
      const run = await millrace('window', NO_FILES, { env: { BENCH_WINDOW: JSON.stringify(work) } });
      let total = 0;
      for (let i = MEASURED_SLIDES * work.records; i < work.batches * work.records; i++) total += i % 100;
      equal(run.result, total);
      return mean(run.batchMs.slice(slides));
    };
    const [short, long] = [await time(30), await time(8640)];
    rows.push([
      `${windowTitle(inverse)}: time a batch`,
      `${figure(short)} and ${figure(long, 'ms')}`,
      atMost(long / short, 2),
    ]);
  }
  return rows;
}

async function writes(): Promise<string[][]> {
  const rows = [];
  for (const inverse of [false, true]) {
    const [few, many] = [await windowBytes(30, inverse), await windowBytes(8640, inverse)];
    const sizes = `${figure(few / 1000)} and ${figure(many / 1000, 'KB')}`;
    rows.push([`${windowTitle(inverse)}: bytes written a batch`, sizes, atMost(many / few, 2)]);
  }
  return rows;
}

export async function state(options: Options, only?: string): Promise<void> {
  const rows = [];
  for (const [name, measure] of Object.entries({ cold, large, warm, windows, writes })) {
    if (only === undefined || only === name) rows.push(...(await measure(options)));
  }
  table('Large state', ['Work', 'Measured', 'Against the target'], rows);
}
