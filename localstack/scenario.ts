/** A deployment's life, against whatever AWS_ENDPOINT_URL names. */
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { findDeployment } from '../engine/aws/deployment.ts';
import { awsPorts } from '../engine/aws/ports.ts';
import { stderrLog } from '../engine/local/log.ts';
import { createProducer } from '../engine/producer.ts';
import type { BatchInfo } from '../engine/storage/records.ts';
import { checkMetering } from './metering.ts';
import type { Project } from './project.ts';
import { until } from './until.ts';
import { countWords, growth, parseCounts, readOutput } from './word-counts.ts';

const EXAMPLE = join(import.meta.dirname, '..', 'examples', 'deployed-word-count.ts');
const FILE = 'word-count.ts';
const [INTERVAL, WINDOW] = [10_000, 30_000];

const sampleLines = (kind: string, count: number) =>
  Array.from({ length: count }, (_, i) => `the ${kind} wheel-${i % 7} turns ${'and turns '.repeat(i % 23)}on`);

/** Gives the number of checks, all of which have passed. */
export async function runScenario(project: Project, meteringProject: Project): Promise<number> {
  const started = Date.now();
  let passed = 0;
  const pass = (what: string) => console.log(`ok ${++passed} (${Math.round((Date.now() - started) / 1000)} s) ${what}`);

  // A stack of its own, so that a second run on the same emulator starts from nothing.
  const stack = `Millrace${started.toString(36)}`;
  const millrace = (args: string[], input?: string) => project.millrace([...args, '--emulator'], input);
  const status = async () =>
    JSON.parse(await millrace(['status', FILE, '--json'])) as { health: string; batches: BatchInfo[] };
  const deploy = (source: string) => {
    project.write(FILE, source);
    return project.emulate(FILE, '--stack', stack);
  };

  const source = readFileSync(EXAMPLE, 'utf8');
  const [headline] = (await deploy(source)).trim().split('\n');
  const deployment = await findDeployment(stack);
  const ports = awsPorts({ ...deployment, log: stderrLog });
  const [objects, queue] = [ports.objects, ports.queue('lines')];
  pass(headline!);

  const metering = checkMetering(`${stack}Metering`, meteringProject);
  // It is awaited at the end.
  metering.catch(() => {});

  const fed: string[] = [];
  function feed(lines: string[]): string[] {
    fed.push(...lines);
    return lines;
  }
  const putFile = (name: string, lines: string[]) => millrace(['send', FILE, '--as', name], feed(lines).join('\n'));
  const totalsAreExact = () =>
    until('the totals are those of the input', async () => {
      const last = [...(await readOutput(objects, 'out/totals'))].at(-1);
      return isDeepStrictEqual(last?.[1], countWords(fed)) && last![0];
    });

  const producer = createProducer({ queueUrl: deployment.queueUrls.get('lines')! });
  for (const line of feed(sampleLines('block', 500))) await producer.send(line);
  await producer.close();
  await queue.send(feed(['a plain message']));
  await putFile('large one.txt', sampleLines('file', 12_000));
  await totalsAreExact();
  pass('blocks and files come out as exact totals');

  assert.ok((await status()).batches.some(({ taskCount }) => taskCount > 1));
  pass('millrace status shows a batch that ran in several compute invocations');

  await putFile('second+file.txt', sampleLines('later', 40));
  await millrace(['send', FILE, '--id', 'lines'], feed(sampleLines('sent', 30)).join('\n'));
  await totalsAreExact();
  assert.deepEqual(parseCounts(await millrace(['state', 'dump', FILE, '--id', 'totals'])), countWords(fed));
  assert.deepEqual(parseCounts(await millrace(['output', FILE, 'out/totals'])), countWords(fed));
  pass('millrace send feeds it, and millrace state dump and millrace output agree');

  const backup = `s3://${deployment.bucket}/backups/first`;
  const here = (...args: string[]) => project.millrace([...args, FILE, '--data-dir', 'restored']);
  await millrace(['backup', FILE, '--to', backup]);
  await here('restore', '--from', backup);
  assert.deepEqual(parseCounts(await here('state', 'dump', '--id', 'totals')), countWords(fed));
  pass('millrace backup copies the running stack, and restores on this machine');

  await millrace(['pause', FILE]);
  // A batch that was under way still commits.
  await setTimeout(INTERVAL);
  const whilePaused = await readOutput(objects, 'out/totals');
  await queue.send(feed(['it waits out the pause']));

  const edited = source.replace("line.split(' ')", "line.toLowerCase().split(' ')");
  await Promise.all([deploy(edited), setTimeout(2 * INTERVAL)]);
  assert.deepEqual(await readOutput(objects, 'out/totals'), whilePaused);
  assert.equal((await status()).health, 'paused');
  pass('millrace pause stops the batches, also across a deploy');

  await queue.send(['THE Edited Code']);
  feed(['the edited code']);
  await millrace(['resume', FILE]);
  const lastInputTime = await totalsAreExact();
  pass('after millrace resume, the edited code goes on from the same totals');

  const totals = await until('the last input has left the window', async () => {
    const batches = await readOutput(objects, 'out/totals');
    return [...batches.keys()].some((time) => time > lastInputTime + WINDOW) && batches;
  });
  const recent = await readOutput(objects, 'out/recent');
  for (let time = Math.min(...totals.keys()); time <= lastInputTime + WINDOW; time += INTERVAL) {
    assert.deepEqual(recent.get(time) ?? {}, growth(totals, time, WINDOW), `The window at ${time} is wrong`);
  }
  pass(`all ${recent.size} windows are exact`);

  pass(`usage metering backfills a week: all ${await metering} totals are exact, and its schedule keeps it running`);
  return passed;
}
