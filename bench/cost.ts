/** What a deployment would cost, and what a cold start has to load. */
import { execFileSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { type CostOptions, estimateCost } from '../engine/cost/estimate.ts';
import type { Pipeline } from '../engine/plan/graph.ts';
import { SETTINGS_VARIABLE } from '../functions/settings.ts';
import { bundleFunctions } from '../infra/bundle.ts';
import { BENCH_DIR } from './inputs.ts';
import { atMost, figure, median, table } from './report.ts';
import { events, totalsPipeline } from './scenarios.ts';

export async function cost(): Promise<void> {
  const samples = new Map([['events', { records: events(297_000) }]]);
  const scenarios: [string, Pipeline, CostOptions, target?: number][] = [
    ['Idle, with no state', totalsPipeline(), {}, 3],
    ['No input, and 1,000 totals written each batch', totalsPipeline({ hasKeys: true }), {}],
    ['1,000 records a second', totalsPipeline(), { samples, rate: 1000 }, 16],
    ['20,000 records a second', totalsPipeline(), { samples, rate: 20_000, batches: 8 }],
    ['1,000 records a second, at a 1 s interval', totalsPipeline({ batchInterval: 1000 }), { samples, rate: 1000 }],
  ];
  const names = ['S3', 'SQS', 'Lambda', 'DynamoDB', 'CloudWatch', 'EventBridge'];
  const rows = [];
  for (const [title, pipeline, options, target] of scenarios) {
    const { services, monthly } = await estimateCost(pipeline, options);
    const costs = names.map((name) => (services.find(({ service }) => service === name)?.monthly ?? 0).toFixed(2));
    rows.push([title, ...costs, target ? atMost(monthly, target, '') : figure(monthly)]);
  }
  table('Estimated US dollars a month, at a 10 s interval', ['Load', ...names, 'In all'], rows);
}

export async function bundle(): Promise<void> {
  mkdirSync(BENCH_DIR, { recursive: true });
  const outDir = mkdtempSync(join(BENCH_DIR, 'bundle-'));
  try {
    bundleFunctions({
      entry: join(import.meta.dirname, '../examples/deployed-word-count.ts'),
      outDir,
      kinds: ['compute'],
    });
    const folder = join(outDir, 'compute');
    const code = readdirSync(folder).filter((name) => name.endsWith('.mjs'));
    const bytes = code.reduce((sum, name) => sum + statSync(join(folder, name)).size, 0);

    const url = JSON.stringify(pathToFileURL(join(folder, 'index.mjs')));
    const script = `const start = performance.now(); await (await import(${url})).started; console.log(performance.now() - start);`;
    const env = {
      [SETTINGS_VARIABLE]: JSON.stringify({ service: 'bench', tableName: 'none', bucket: 'none', queueUrls: [] }),
      // Importing calls nothing. If it did, it would meet a closed port.
      AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
      AWS_ACCESS_KEY_ID: 'test',
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_REGION: 'us-east-1',
      AWS_EC2_METADATA_DISABLED: 'true',
    };
    const importMs = () =>
      Number(execFileSync(process.execPath, ['--input-type=module', '-e', script], { env, encoding: 'utf8' }));
    const row = [atMost(bytes / 1000, 1000, 'KB'), atMost(median(Array.from({ length: 7 }, importMs)), 250, 'ms')];
    table("An example's compute bundle", ['Code, with what is loaded lazily', 'Time to import'], [row]);
  } finally {
    rmSync(outDir, { recursive: true, force: true });
  }
}
