/** Millrace beside Spark and a plain loop. */
import { millrace, plain, type Run, spark } from './engines.ts';
import { adEvents, keyed, text } from './inputs.ts';
import { atLeast, atMost, figure, inTurn, mean, median, megabytes, type Options, table } from './report.ts';

const WORKLOADS = [
  { name: 'grep', title: 'Grep', input: () => text(20, 500_000) },
  { name: 'wordcount', title: 'Word count', input: () => text(10, 200_000) },
  { name: 'topk', title: 'Top k over 30 batches', input: () => text(60, 30_000) },
  { name: 'ads', title: 'Ad events', input: () => adEvents(20, 150_000) },
  {
    name: 'state',
    title: '`mapWithState`, 1M keys',
    input: () => keyed(1_000_000, 20, 250_000, { everyKeyFirst: true }),
  },
];

export async function throughput(options: Options, only?: string): Promise<void> {
  const rows = [];
  const ratios = [];
  for (const { name, title, input: make } of WORKLOADS.filter(({ name }) => !only || name === only)) {
    const input = make();
    const runs = await inTurn(options, {
      ours: () => millrace(name, input),
      theirs: options.hasSpark && (() => spark(name, input)),
      loop: () => plain(name, input),
    });
    const rate = (run: Run) => input.records / run.elapsedMs;
    const ratio = runs.ours(rate) / runs.theirs(rate);
    ratios.push(ratio);
    const rates = [runs.ours, runs.theirs, runs.loop].map((medians) => figure(medians(rate)));
    const memory = [runs.ours, runs.theirs].map((medians) => figure(medians(megabytes))).join(' / ');
    rows.push([
      title,
      ...rates,
      atLeast(ratio, 1),
      memory,
      atMost(runs.ours(megabytes) / runs.theirs(megabytes), 0.33),
    ]);
  }
  rows.push(['Geometric mean', '', '', '', atLeast(Math.exp(mean(ratios.map(Math.log))), 1.5), '', '']);
  const header = [
    'Work',
    'Millrace',
    'Spark',
    'Plain loop',
    'Millrace ÷ Spark',
    'Peak MB, Millrace / Spark',
    'Memory ÷ Spark',
  ];
  table('Thousands of records a second', header, rows);
}

export async function wholeCommand(options: Options): Promise<void> {
  const rows = [];
  for (const [size, lines] of [
    ['200 MB', 2_000_000],
    ['1 GB', 10_000_000],
  ] as const) {
    const input = text(1, lines);
    const runs = await inTurn(size === '1 GB' ? { ...options, runs: 1 } : options, {
      loop: () => plain('wordcount', input),
      one: () => millrace('wordcount', input, { workers: 1 }),
      two: () => millrace('wordcount', input),
      totals: () => millrace('totals', input),
    });
    const seconds = (run: Run) => run.wholeMs / 1000;
    const row = (title: string, medians: typeof runs.loop, target: number) => [
      `${size}, ${title}`,
      figure(medians(seconds), 's'),
      figure(runs.loop(seconds), 's'),
      atLeast(runs.loop(seconds) / medians(seconds), target),
      atMost(medians(megabytes), 512, 'MB'),
    ];
    rows.push(
      row('one worker', runs.one, 0.7),
      row('two workers', runs.two, 1.3),
      row('two workers, `updateStateByKey`', runs.totals, 1.3),
    );
  }
  table(
    'Word count of one file, whole command (1 GB is run once)',
    ['Work', 'Millrace', 'Plain loop', 'Speed ÷ loop', 'Peak memory'],
    rows,
  );
}

export async function latency(options: Options): Promise<void> {
  const input = keyed(1000, 300, 1000);
  const { ours, theirs } = await inTurn(options, {
    ours: () => millrace('state', input),
    theirs: options.hasSpark && (() => spark('state', input, { warmUps: 0 })),
  });
  const row = (title: string, measure: (run: Run) => number) => [
    title,
    figure(ours(measure), 'ms'),
    figure(theirs(measure), 'ms'),
    atMost(ours(measure) / theirs(measure), 0.2),
  ];
  table(
    'Latency',
    ['Work', 'Millrace', 'Spark', 'Millrace ÷ Spark'],
    [
      row('Start to first result', (run) => run.firstResultMs),
      row('1,000 records with state, cut to commit', (run) => median(run.batchMs.slice(-100))),
    ],
  );
}
