import { renameSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { Random } from '../../spark/random.ts';
import { millrace, startMillrace, writeFiles } from '../../support/command.ts';
import { checkExact, checkVisible, PIPELINE, storedHead } from './ledger.ts';

const KILLS = 50;
const SEED = Number(process.env.MILLRACE_SEED ?? 1);

test(`kill -9, ${KILLS} times with input arriving, ends with exact state and output (seed ${SEED})`, async () => {
  const [moments, words] = [new Random(SEED), new Random(-SEED)];
  const folder = writeFiles({ 'p.ts': PIPELINE, 'in/.keep': '' });
  const sender = startMillrace(folder, ['send', 'p.ts']);
  const sent: string[] = [];
  const newLines = () =>
    words.list(1, 10, () => `${sent[sent.push(`w${words.int(1, 30)} ${sent.length}`) - 1]}\n`).join('');
  const feeding = setInterval(() => {
    sender.child.stdin.write(newLines());
    writeFiles({ next: newLines() }, folder);
    renameSync(join(folder, 'next'), join(folder, 'in', `${sent.length}.txt`));
  }, 60);
  onTestFinished(() => clearInterval(feeding));

  let visible = new Map<string, string>();
  const caught = { running: 0, publishing: 0 };
  for (let kills = 0; kills < KILLS; kills++) {
    const run = startMillrace(folder, ['run', 'p.ts', '--workers', '2']);
    // Some kills fall in the start and its recovery, and the rest among batches.
    if (!moments.oneIn(4)) await run.shows('stderr', 'Running');
    await sleep(moments.int(0, 700));
    const { code, stderr } = await run.kill('SIGKILL');
    expect({ code, complaints: stderr.match(/^(Error|Warning).*/gm) }).toEqual({ code: null, complaints: null });

    visible = await checkVisible(folder, visible);
    const { plan, unpublished } = await storedHead(folder);
    if (plan) caught.running++;
    if (unpublished) caught.publishing++;
  }

  clearInterval(feeding);
  sender.child.stdin.end();
  expect(await sender.ended).toMatchObject({ code: 0 });
  expect(await millrace(folder, ['run', 'p.ts', '--drain'])).toMatchObject({ code: 0 });
  await checkVisible(folder, visible);
  await checkExact(folder, sent);

  const { batch } = await storedHead(folder);
  console.log(`${sent.length} lines in ${batch} batches. Kills that left a batch unfinished:`, caught);
  expect(caught.running + caught.publishing).toBeGreaterThan(0);
});
