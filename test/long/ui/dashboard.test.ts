import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { millrace, pipelineFile, startMillrace, writeFiles } from '../../support/command.ts';
import { startEmulators } from '../../support/emulators.ts';
import { stackWith } from '../../support/stack-mock.ts';
import { launchChromium } from './browser.ts';

const MARKUP = '<img src=x onerror="window.ran=1"><b id="made">x</b>';
const WAIT = { timeout: 20_000 };

/** It fails on `bad` words, and its output fails once. */
const pipeline = (settings = '') =>
  pipelineFile(
    `const pairs = ssc.sqsStream({ id: '<i>in</i>' }).map((word) => {
      if (word.startsWith('bad')) throw new Error(word);
      return [word, 1];
    });
    let tries = 0;
    pairs.updateStateByKey((ones, total = 0) => total + ones.length, { id: 'totals' }).foreachRDD(() => {
      if (++tries === 1) throw new Error(${JSON.stringify(`flaky ${MARKUP}`)});
    });`,
    `batchInterval: 1000, ${settings}`,
  );

let browser;
beforeAll(async () => void (browser = await launchChromium()));
afterAll(() => browser?.close());

async function drain(folder: string, ...lines: string[]) {
  const sending = startMillrace(folder, ['send', 'p.ts']);
  sending.child.stdin.end(lines.join('\n'));
  await sending.ended;
  return millrace(folder, ['run', 'p.ts', '--drain', '--workers', '1']);
}

async function open(folder: string, options = {}, { args = [], env = {} } = {}) {
  const server = startMillrace(folder, ['ui', 'p.ts', '--port', '0', ...args], env);
  await server.shows('stdout', '/\n');
  const url = /http\S+/.exec(server.stdout)[0];
  const page = await browser.newPage(options);
  onTestFinished(() => page.close());
  const faults = [];
  page.on('pageerror', (error) => faults.push(error.message));
  page.on('console', (message) => message.type() === 'error' && faults.push(message.text()));
  page.on('request', (request) => request.url().startsWith(url) || faults.push(request.url()));
  // Each canvas keeps the labels of its latest drawing.
  await page.addInitScript(() => {
    const { prototype } = CanvasRenderingContext2D;
    for (const name of ['clearRect', 'fillText']) {
      const original = prototype[name];
      prototype[name] = function (...args) {
        this.canvas.labels = name === 'fillText' ? [...(this.canvas.labels ?? []), args[0]] : [];
        original.apply(this, args);
      };
    }
  });
  await page.goto(url);
  return {
    page,
    server,
    shows: (selector: string, text: string) => expect.poll(() => page.textContent(selector), WAIT).toContain(text),
    /** No script failed, the policy refused nothing, no other host was asked, and no user's text became markup. */
    faultsSeen: async () => [...faults, ...(await page.locator('#made, main img').all())],
  };
}

/** How many pixels of each chart have the colour of its line. */
const inkOf = (page) =>
  page.$$eval('#charts canvas', (canvases) =>
    canvases.map((canvas) => {
      const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
      return data.filter((alpha, i) => i % 4 === 3 && alpha > 128 && data[i - 1] - data[i - 3] > 120).length;
    }),
  );

/** The figure at the top, and the first source's. */
const ratesOf = (page) =>
  Promise.all(['#figures dd', '#sources td:nth-child(2)'].map((each) => page.textContent(each)));

test('it starts empty, and then follows the pipeline with no reload', async () => {
  const folder = writeFiles({ 'p.ts': pipeline("onRecordError: 'dead-letter'") });
  const { page, server, shows, faultsSeen } = await open(folder);
  await shows('#health', 'never run');
  await shows('#whereabouts', join(folder, '.millrace'));
  await shows('#batches', 'No batch has committed yet');
  await shows('#dead-letters', 'There are none');
  expect(await page.textContent('body')).not.toMatch(/NaN|undefined|Infinity/);
  expect(await inkOf(page)).toEqual([0, 0, 0, 0]);
  await shows('#graph', 'updateStateByKey');
  expect(await page.locator('.stage .title').allTextContents()).toEqual(['<i>in</i>', 'totals', 'foreachRDD']);
  expect(await page.locator('.arrow').count()).toBe(2);

  await drain(folder, 'a', 'a', MARKUP, `bad ${MARKUP}`);
  await shows('#health', 'stopped');
  await shows('#dead-letters', `bad ${MARKUP}`);
  await shows('#stores', 'totals2');
  expect(await page.textContent('#cost')).toMatch(/Lambda\$\d/);
  expect(await page.locator('#charts h2').allTextContents()).toEqual([
    'Input ratemean 4/s · peak 4/s',
    expect.stringMatching(/^Scheduling delaymean \d/),
    expect.stringMatching(/^Processing timemean \d/),
    expect.stringMatching(/^State sizemean \d+ B/),
  ]);
  expect(await inkOf(page)).not.toContain(0);

  await page.click('.toggle');
  await shows('.details', '<i>in</i> gave 4 records');
  await shows('.details', '<i>in</i> → totals → foreachRDD');
  await shows('.details', `flaky ${MARKUP}`);
  expect(await page.textContent('.details tbody td:last-child')).toBe('1');

  for (const [key, result] of [
    ['a', '["a",2]'],
    [MARKUP, JSON.stringify([MARKUP, 1])],
    ['b', 'totals has no state for the key b'],
  ]) {
    await page.fill('#lookup-key', key);
    await page.click('#lookup button');
    await shows('#lookup-result', result);
  }

  const running = startMillrace(folder, ['run', 'p.ts', '--workers', '1']);
  await expect.poll(() => page.locator('.batch').count(), WAIT).toBeGreaterThan(2);
  await shows('#health', 'running');
  expect(await ratesOf(page)).toEqual([expect.stringMatching(/^[\d.]+records a second/), '0/s']);
  expect(await page.locator('.details').count()).toBe(1);
  await millrace(folder, ['pause', 'p.ts']);
  await shows('#health', 'paused');
  await running.kill('SIGTERM');
  expect(await faultsSeen()).toEqual([]);

  expect(await server.kill('SIGINT')).toMatchObject({ code: 0 });
  await shows('#offline', 'lost its server');
});

test('a halt says why, and fits a narrow, dark screen', async () => {
  const folder = writeFiles({ 'p.ts': pipeline() });
  await drain(folder, 'a');
  expect(await drain(folder, `bad ${MARKUP} ${'x'.repeat(300)}`)).toMatchObject({ code: 1 });
  const { page, shows, faultsSeen } = await open(folder, {
    viewport: { width: 360, height: 700 },
    colorScheme: 'dark',
  });
  await shows('#health', 'halted');
  expect(await ratesOf(page)).toEqual(['–none while halted', '–']);
  await shows('#alerts', `bad ${MARKUP}`);
  await shows('#alerts', 'p.ts:4');
  await shows('#batches', 'failed on try 1');
  await page.click('.toggle');
  expect(await page.evaluate('document.documentElement.scrollWidth')).toBeLessThanOrEqual(360);
  expect(await page.evaluate('getComputedStyle(document.body).backgroundColor')).toBe('rgb(15, 19, 26)');
  expect(await faultsSeen()).toEqual([]);
});

test('it shows each watermark, and what holds it back', async () => {
  const body = `ssc.sqsStream().withEventTime(Number, { delay: 0, id: '<b id="made">times</b>' }).map((time) => ['all', time])
    .byWindow({ length: 1000 }).count({ id: 'counts' }).print();`;
  const folder = writeFiles({ 'p.ts': pipelineFile(body) });
  const { page, shows, faultsSeen } = await open(folder);
  await shows('#watermarks', '<b id="made">times</b> has had no record yet. With idleAfter');
  await drain(folder, String(Date.now() - 3 * 86_400_000));
  await drain(folder, '5');
  const cells = () => page.locator('#watermarks td').allTextContents();
  const [time, reason] = [expect.stringMatching(/\d\d:\d\d/), expect.stringContaining('times')];
  await expect.poll(cells, WAIT).toEqual(['counts', time, '3 days', '1', '1', reason]);
  expect(await faultsSeen()).toEqual([]);
});

test('series of zeros have axes in whole units', async () => {
  const folder = writeFiles({ 'p.ts': pipelineFile('ssc.sqsStream().print();', 'batchInterval: 1000') });
  startMillrace(folder, ['run', 'p.ts', '--workers', '1']);
  const { page } = await open(folder);
  await expect.poll(() => page.locator('.batch').count(), WAIT).toBeGreaterThan(2);
  const labels = await page.$$eval('#charts canvas', (canvases) => canvases.map((canvas) => canvas.labels));
  const [rates, , , sizes] = labels.map((all) => all.filter((label) => !label.includes(':')));
  expect(rates).toEqual(['0/s', '1/s', '2/s']);
  expect(sizes).toEqual(['0 B', '500 B', '1 KB']);
});

test('it names its stack, and the region of the profile', async () => {
  const aws = await startEmulators();
  onTestFinished(() => aws.stop());
  const { tableName, bucket } = await aws.createPipeline({ pipeline: 'p' });
  const { endpoints } = await stackWith([{ millrace: 1, pipeline: 'p', table: tableName, bucket }]);
  const folder = writeFiles({
    'p.ts': pipelineFile("ssc.textFileStream('in').print();"),
    config: '[default]\nregion = eu-north-1\n',
  });
  const region = { AWS_REGION: undefined, AWS_PROFILE: undefined, AWS_CONFIG_FILE: join(folder, 'config') };
  const env = { ...aws.env, ...region, AWS_ENDPOINT_URL_CLOUDFORMATION: endpoints.cloudformation };
  const { page, shows, faultsSeen } = await open(folder, {}, { args: ['--stack', 'Prod'], env });
  await shows('#whereabouts', 'Stack Prod in eu-north-1');
  expect(await page.title()).toBe('p: never run · Prod, eu-north-1');
  expect(await faultsSeen()).toEqual([]);
});
