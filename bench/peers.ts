/** Millrace beside Flink and DStreams, on the same files and with the same outputs. */
import { flink, millrace, type Run, spark } from './engines.ts';
import { adEvents, type Input, keyedAlike, text } from './inputs.ts';
import { nexmark } from './nexmark.ts';
import { atLeast, atMost, figure, inTurn, mean, megabytes, type Options, table, withSpread } from './report.ts';

const PEERS = { Flink: flink, DStreams: spark };
type Peer = keyof typeof PEERS;

interface Workload {
  name: string;
  title: string;
  input: () => Input;
  /** In MB, as the section `heaps` found them. A peer with none does not run it. */
  heaps: Partial<Record<Peer, number>>;
}

const auctions = () => nexmark(16, 400_000);

/** A file is a batch, of about a second's work: as often as Flink takes a checkpoint. */
const SUITES: Record<'peers' | 'nexmark', { mean: number; least: number; workloads: Workload[] }> = {
  peers: {
    mean: 1.3,
    least: 1,
    workloads: [
      { name: 'grep', title: 'Grep', input: () => text(12, 2_000_000), heaps: { Flink: 128, DStreams: 768 } },
      {
        name: 'words',
        title: 'Running word count',
        input: () => text(12, 250_000),
        heaps: { Flink: 1024, DStreams: 512 },
      },
      { name: 'ads', title: 'Ad events', input: () => adEvents(12, 500_000), heaps: { Flink: 256, DStreams: 512 } },
      {
        name: 'sums',
        title: 'Totals of 1M keys',
        input: () => keyedAlike(1e6, 16, 250_000),
        heaps: { Flink: 512, DStreams: 2048 },
      },
    ],
  },
  nexmark: {
    mean: 1,
    least: 0.7,
    workloads: [
      { name: 'q1', title: 'q1, currency', input: auctions, heaps: { Flink: 128 } },
      { name: 'q5', title: 'q5, hot items', input: auctions, heaps: { Flink: 256 } },
      { name: 'q7', title: 'q7, highest bid', input: auctions, heaps: { Flink: 1024 } },
      { name: 'q8', title: 'q8, new sellers', input: auctions, heaps: { Flink: 512 } },
      { name: 'q11', title: 'q11, sessions', input: auctions, heaps: { Flink: 2048 } },
    ],
  },
};

const chosen = (suite: keyof typeof SUITES, only: string | undefined) =>
  SUITES[suite].workloads.filter(({ name }) => [undefined, suite, name].includes(only));

export async function throughput(options: Options, only?: string): Promise<void> {
  const [figures, ratios]: string[][][] = [[], []];
  for (const suite of ['peers', 'nexmark'] as const) {
    const speeds = [];
    for (const { name, title, input: make, heaps: sizes } of chosen(suite, only)) {
      const input = make();
      const peer = (which: Peer) =>
        options.hasPeers && which in sizes && (() => PEERS[which](name, input, sizes[which]!));
      const runs = await inTurn(options, {
        Millrace: () => millrace(name, input, { pipeline: suite, flush: suite === 'nexmark' }),
        Flink: peer('Flink'),
        DStreams: peer('DStreams'),
      });
      const warm = (run: Run) => input.records / 2 / run.warmMs;
      for (const [engine, medians] of Object.entries(runs).filter(([, each]) => each.runs.length > 0)) {
        const others = [(run: Run) => input.records / run.wholeMs, (run: Run) => run.cpuMs / 1000, megabytes];
        const cells = [withSpread(medians, warm), ...others.map((measure) => figure(medians(measure), '', 2))];
        figures!.push([engine === 'Millrace' ? title : '', engine, ...cells, String(sizes[engine as Peer] ?? '')]);
      }
      const against = (which: Peer, measure: (run: Run) => number) => runs.Millrace(measure) / runs[which](measure);
      speeds.push(against('Flink', warm));
      ratios!.push([
        title,
        atLeast(against('Flink', warm), SUITES[suite].least),
        atMost(against('Flink', megabytes), 1),
        ...[warm, megabytes].map((measure) => figure(against('DStreams', measure), '×', 2)),
      ]);
    }
    const geometricMean = Math.exp(mean(speeds.map(Math.log)));
    if (speeds.length > 1) ratios!.push(['Geometric mean', atLeast(geometricMean, SUITES[suite].mean), '', '', '']);
  }
  const header = ['Work', 'Engine', 'Warm', 'Whole command', 'CPU seconds', 'Peak MB', 'Heap MB'];
  table('Thousands of records a second', header, figures!);
  table('Millrace ÷ its peer', ['Work', 'Flink: speed', 'Memory', 'DStreams: speed', 'Memory'], ratios!);
}

/** Spark refuses a heap under 450 MB. */
const HEAPS_MB = { Flink: [128, 256, 512, 1024], DStreams: [512, 768, 1024, 1536] };
const AMPLE_HEAP_MB = 2048;
const KEPT_SPEED = 0.9;

/** The smallest heap at which each JVM keeps its speed, for the table above. */
export async function heaps(_options: Options, only?: string): Promise<void> {
  const rows = [];
  for (const { name, title, input, heaps: sizes } of [...chosen('peers', only), ...chosen('nexmark', only)]) {
    for (const peer of Object.keys(sizes) as Peer[]) {
      const ample = await PEERS[peer](name, input(), AMPLE_HEAP_MB);
      const tried = [];
      for (const size of HEAPS_MB[peer]) {
        // A JVM that is short of heap can collect garbage for many minutes before it gives up.
        const run = await PEERS[peer](name, input(), size, ample.wholeMs * 1.3).catch(() => undefined);
        tried.push(`${size} MB: ${run ? figure(ample.warmMs / run.warmMs, '×', 2) : 'fails or crawls'}`);
        if (run && ample.warmMs / run.warmMs >= KEPT_SPEED) break;
      }
      rows.push([title, peer, tried.join(', ')]);
    }
  }
  table(`Warm speed ÷ that with ${AMPLE_HEAP_MB} MB of heap`, ['Work', 'Engine', 'Tried'], rows);
}
