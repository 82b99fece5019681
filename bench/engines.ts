/** Runs one workload in a new process of each contender, and measures them alike. */
import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { type Combine, digestOf } from './digest.ts';
import { spawnFlink } from './flink/launch.mjs';
import { BENCH_DIR, type Input } from './inputs.ts';
import { spawnSpark } from './spark/launch.mjs';

export interface Run {
  result: unknown;
  /** For the second half of the input. */
  warmMs: number;
  /** Of the whole process, in all its threads. */
  cpuMs: number;
  /** From the start of the process to its exit. */
  wholeMs: number;
  /** From the start of the process to the end of the first batch. */
  firstResultMs: number;
  batchMs: number[];
  peakRssBytes: number;
}

const here = import.meta.dirname;

async function measure(
  workload: string,
  start: (dir: string) => ChildProcess,
  read: (stdout: string, dir: string) => Record<string, unknown>,
  limitMs?: number,
): Promise<Run> {
  mkdirSync(BENCH_DIR, { recursive: true });
  const dir = mkdtempSync(join(BENCH_DIR, 'run-'));
  try {
    const child = start(dir);
    const startedAt = Date.now();
    if (limitMs) setTimeout(() => child.kill('SIGKILL'), limitMs).unref();
    const [stdout, stderr, [code]] = await Promise.all([
      text(child.stdout!),
      child.stderr && text(child.stderr),
      once(child, 'exit'),
    ]);
    const wholeMs = Date.now() - startedAt;
    if (code !== 0) throw new Error(`${child.spawnargs.slice(-5).join(' ')} exited with ${code}\n${stderr}`);
    const { firstResultAtMs, result, ...rest } = read(stdout, dir);
    return {
      ...rest,
      wholeMs,
      firstResultMs: Number(firstResultAtMs) - startedAt,
      result: result ?? digestOf(join(dir, 'out'), COMBINED[workload]),
    } as Run;
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

/** Workloads that write a key's total whenever they like, or its count in each batch. Only the final count can be compared. */
const COMBINED: Partial<Record<string, Combine>> = {
  words: Math.max,
  ads: Math.max,
  totals: Math.max,
  wordcount: (a, b) => a + b,
};

/** Workloads that report a number for each batch, to be added up. The others' result is their last report. */
const SUMMED = ['state', 'group'];

interface CommandOptions {
  workers?: number;
  env?: Record<string, string>;
  dataDir?: string;
  /** The file that holds the workload, if it has none of its own. */
  pipeline?: string;
  flush?: boolean;
  /** Another built checkout, whose command and pipelines are run in place of this one's. */
  checkout?: string;
}

export function millrace(workload: string, input: Input, options: CommandOptions = {}): Promise<Run> {
  const { workers = 2, env = {}, dataDir = '.millrace', checkout = join(here, '..') } = options;
  const command = [
    join(checkout, 'dist/cli/main.js'),
    'run',
    join(checkout, `bench/pipelines/${options.pipeline ?? workload}.ts`),
    '--drain',
    ...(options.flush ? ['--flush'] : []),
    `--workers=${workers}`,
    `--data-dir=${dataDir}`,
  ];
  const settings = { ...process.env, ...env, BENCH_INPUT: input.dir, BENCH_WORKLOAD: workload };
  return measure(
    workload,
    (cwd) => spawn(process.execPath, command, { cwd, env: settings }),
    (stdout, dir) => {
      const { batches, ...usage } = JSON.parse(readFileSync(join(dir, 'report.json'), 'utf8'));
      const reports = stdout
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line));
      return {
        result:
          workload === 'keys' ? reports : SUMMED.includes(workload) ? reports.reduce((a, b) => a + b) : reports.at(-1),
        warmMs: batches.at(-1).end - batches[input.batches / 2 - 1]?.end,
        firstResultAtMs: batches[0].end,
        batchMs: batches.map((batch: { processingTime: number }) => batch.processingTime),
        ...usage,
      };
    },
  );
}

const parse = (stdout: string) => JSON.parse(stdout);

export function flink(workload: string, { dir, records }: Input, heapMb: number, limitMs?: number): Promise<Run> {
  const start = (workDir: string) => spawnFlink({ workload, inputDir: dir, workDir, records, heapMb });
  return measure(workload, start, parse, limitMs);
}

export function spark(workload: string, { dir }: Input, heapMb: number, limitMs?: number): Promise<Run> {
  return measure(workload, (workDir) => spawnSpark({ workload, inputDir: dir, workDir, heapMb }), parse, limitMs);
}

export function plainWordCount({ dir }: Input): Promise<Run> {
  const command = [join(here, 'plain.ts'), join(dir, 'batch-00000.txt')];
  return measure('wordcount', (cwd) => spawn(process.execPath, command, { cwd }), parse);
}
