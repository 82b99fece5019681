import { minutes, seconds } from 'millrace';
import { runBatches } from 'millrace/testing';
import { expect, it } from 'vitest';
import { Harness } from '../engine/testing/harness.ts';
import blockList from './block-list.ts';
import { attribute } from './clicks-and-impressions.ts';
import { balances } from './running-totals.ts';
import { finishedVisits } from './sessions.ts';
import { rankedHashtags } from './top-hashtags.ts';

const recordsOf = (output) => output.map(({ records }) => records);

it('keeps running totals across a restart', async () => {
  const inputs = [[['ada,0.10', 'ada,0.20', 'bo,5'], ['bo,-5']]];
  const output = await runBatches({ batchInterval: 1000, inputs, restartAfter: [1] }, (_, lines) => balances(lines));
  expect(Object.fromEntries(output[1].records)).toEqual({ ada: 0.3, bo: 0 });
});

it('ranks the hashtags of the last minute', async () => {
  const inputs = [[['#b #a #C', 'so #c'], ['#b #b']]];
  const output = await runBatches({ batchInterval: seconds(10), inputs, batches: 8 }, (_, posts) =>
    rankedHashtags(posts),
  );
  const ranks = recordsOf(output).map((records) => records.join(' '));
  expect([ranks[0], ranks[5], ranks[6], ranks[7]]).toEqual(['#c,2 #a,1 #b,1', '#b,3 #c,2 #a,1', '#b,2', '']);
});

it('joins clicks to recent impressions only', async () => {
  const click = (user) => [{ impression: 'i1', user }];
  const inputs = [[[{ id: 'i1', ad: 'boots' }]], [[], click('ada'), [], [], [], click('late')]];
  const output = await runBatches({ batchInterval: minutes(1), inputs }, (_, shown, clicked) =>
    attribute(shown, clicked),
  );
  expect(recordsOf(output)).toEqual([[], [{ user: 'ada', ad: 'boots' }], [], [], [], []]);
});

it('drops blocked users, by the list as it is at each batch', async () => {
  const harness = new Harness();
  const printed = [];
  harness.ports.print = (text) => printed.push(text.split('\n').slice(3, -2));
  const write = (path, text) => harness.ports.objects.put(path, Buffer.from(text));
  await harness.load(blockList);
  for (const [batch, blocked] of ['eve\n', 'eve\nada\n'].entries()) {
    await write('blocked.txt', blocked);
    await write(`incoming/${batch}.txt`, 'ada hello\neve spam\nbo hi\n');
    await harness.tickAt(minutes(batch + 1));
  }
  expect(printed).toEqual([['ada hello', 'bo hi'], ['bo hi']]);
});

it('ends visits at a logout or a timeout', async () => {
  const inputs = [
    [
      ['ada /a', 'bo /a'],
      ['ada /b', 'ada /logout'],
    ],
  ];
  const output = await runBatches({ batchInterval: minutes(20), inputs, batches: 4 }, (_, lines) =>
    finishedVisits(lines),
  );
  expect(recordsOf(output)).toEqual([
    [],
    [{ user: 'ada', start: minutes(20), pages: ['/a', '/b'], ended: 'logout' }],
    [{ user: 'bo', start: minutes(20), pages: ['/a'], ended: 'timeout' }],
    [],
  ]);
});
