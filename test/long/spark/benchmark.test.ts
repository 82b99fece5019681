// The Spark side of the benchmark gives the right answers. Nothing here is timed.
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, expect, test } from 'vitest';
import { spawnBenchmark } from '../../../bench/spark/launch.mjs';

const root = mkdtempSync(join(tmpdir(), 'millrace-spark-'));
afterAll(() => rmSync(root, { recursive: true }));

async function run(workload: string, batches: string[][], { campaigns = '', warmUps = 0 } = {}) {
  const inputDir = join(root, `${workload}-input`);
  mkdirSync(inputDir);
  writeFileSync(join(inputDir, '_campaigns.csv'), campaigns);
  batches.forEach((lines, i) => {
    writeFileSync(join(inputDir, `batch-${String(i).padStart(5, '0')}.txt`), lines.map((line) => `${line}\n`).join(''));
  });
  const java = spawnBenchmark({ workload, inputDir, workDir: join(root, workload), warmUps });
  const [output, [code]] = await Promise.all([text(java.stdout), once(java, 'close')]);
  expect(code).toBe(0);
  const report = JSON.parse(output);
  expect(Object.keys(report)).toEqual(['result', 'batchMs', 'elapsedMs', 'firstResultAtMs', 'peakRssBytes']);
  expect(report.batchMs).toHaveLength(batches.length);
  return report.result;
}

const repeat = (times: number, lines: string[]) => Array.from({ length: times }, () => lines);

test('grep counts the lines of all batches', async () => {
  expect(await run('grep', [['a needle', 'hay', 'needle needles'], [], ['needles']])).toBe(3);
});

test('wordcount writes the counts of each batch', async () => {
  expect(await run('wordcount', [['a b', 'é a'], ['b']])).toBeNull();
  const counts = (time: number) => {
    const folder = join(root, 'wordcount', `counts-${time}`);
    const parts = readdirSync(folder).filter((name) => name.startsWith('part-'));
    return parts.flatMap((name) => readFileSync(join(folder, name), 'utf8').split('\n').filter(Boolean)).sort();
  };
  expect([counts(1000), counts(2000)]).toEqual([['(a,2)', '(b,1)', '(é,1)'], ['(b,1)']]);
});

test('topk ranks the words of the last 30 batches', async () => {
  const batches = [['a a a z'], ['z z'], ...repeat(28, ['y']), ['k j i h g f e d c b']];
  const ones = 'b c d e f g h i'.split(' ').map((word) => [word, 1]);
  expect(await run('topk', batches)).toEqual([['y', 28], ['z', 2], ...ones]);
});

test('ads counts the views of each campaign in the last 10 batches', async () => {
  const event = (ad_id: string, event_type = 'view') => JSON.stringify({ user_id: 'u', ad_id, event_type });
  const batches = [[event('4')], ...repeat(10, [event('1'), event('2'), event('3'), event('3', 'click'), event('9')])];
  const result = await run('ads', batches, { campaigns: '1,b\n2,b\n3,a\n4,c\n' });
  expect(result).toEqual([
    ['a', 10],
    ['b', 20],
  ]);
});

test('state totals the running sums, afresh after a warm-up', async () => {
  const batches = [['a,1', 'b,10', 'a,2'], ...repeat(10, []), ['a,-1', 'b,5']];
  expect(await run('state', batches, { warmUps: 1 })).toBe(1 + 10 + 3 + 2 + 15);
});
