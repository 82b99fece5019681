import { once } from 'node:events';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test, vi } from 'vitest';
import { writeFiles } from '../../test/support/command.ts';
import { started, totals } from '../../test/support/inspected-pipeline.ts';
import { dashboardApi } from './api.ts';
import { startDashboard } from './server.ts';

async function serving(ssc = totals([['a'], ['a']])) {
  const harness = await started(ssc);
  await harness.tickAt(1000);
  const api = dashboardApi(
    { pipeline: ssc.graph.seal(), ports: harness.ports },
    { stack: 'Prod', region: 'eu-west-1', isEmulated: false },
  );
  const assetFolder = writeFiles({ 'index.html': 'the page', 'other.txt': 'not served' });
  const dashboard = await startDashboard(api, { port: 0, assetFolder });
  onTestFinished(() => dashboard.close());
  async function ask(path, options = {}) {
    const [response] = await once(request(dashboard.url, { path, ...options }).end(), 'response');
    return { status: response.statusCode, headers: response.headers, body: await text(response) };
  }
  return { harness, api, url: dashboard.url, ask, json: async (path) => JSON.parse((await ask(path)).body) };
}

test('it listens on loopback, and serves only its own files, under a strict policy', async () => {
  const { url, ask, api } = await serving();
  expect(url).toMatch(/^http:\/\/127\.0\.0\.1:\d+\/$/);
  const page = await ask('/');
  expect(page.body).toBe('the page');
  expect(page.headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self'; style-src 'self';/);
  for (const path of ['/other.txt', '/../other.txt', '/constructor', '//']) expect((await ask(path)).status).toBe(404);

  const again = startDashboard(api, { port: Number(new URL(url).port), assetFolder: '' });
  await expect(again).rejects.toThrow(/it is in use. Choose another with --port/);
});

test('it refuses a foreign Host, another site and any write', async () => {
  const { ask } = await serving();
  const statusWith = async (options) => (await ask('/api/overview', options)).status;
  for (const host of ['example.test', 'localhost.example.test', '127.0.0.1.example.test:4040']) {
    expect(await statusWith({ headers: { host } })).toBe(403);
  }
  expect(await statusWith({ headers: { host: 'localhost:8080' } })).toBe(200);
  expect(await statusWith({ headers: { 'sec-fetch-site': 'cross-site' } })).toBe(403);
  for (const method of ['POST', 'PUT', 'DELETE']) expect(await statusWith({ method })).toBe(405);
});

test('polls share one reading, which fetches only the new history', async () => {
  const { harness, json } = await serving();
  await json('/api/overview');
  await harness.tickAt(2000);
  const get = vi.spyOn(harness.ports.table, 'get');
  expect((await json('/api/overview')).status.batches).toHaveLength(1);
  expect(get).not.toHaveBeenCalled();

  harness.clock.advanceTo(6000);
  expect((await json('/api/overview')).status.batches).toHaveLength(2);
  const startFailures = ['compute', 'receiver', 'scheduler'];
  expect(get.mock.calls.map(([{ name }]) => name).sort()).toEqual(['2', 'control', 'head', ...startFailures].sort());
});

test('it looks up a key, and explains a wrong request', async () => {
  const { ask, json } = await serving();
  expect(await json('/api/state?id=totals&key=a')).toEqual({ entry: '["a",1]' });
  expect(await json('/api/state?id=totals&key=b')).toEqual({});
  expect(await ask('/api/state?id=x&key=a')).toMatchObject({ status: 400, body: expect.stringContaining('totals') });
  expect(await ask('/api/state')).toMatchObject({ status: 400 });
});

test('the graph has every stage, whichever are due now', async () => {
  const ssc = totals([]);
  ssc.queueStream([]).countByValueAndWindow(14_000, 7000, { id: 'recent' }).print();
  const graph = await (await serving(ssc)).json('/api/graph');
  expect(graph.map(({ name }) => name)).toEqual(['words', 'totals', 'queueStream-1', 'recent']);
  expect(graph[0].operators).toEqual([
    { label: 'input', kind: 'source' },
    { label: 'map', kind: 'step', parent: 0 },
    { label: 'shuffle', kind: 'shuffle', parent: 1, target: 1 },
  ]);
  expect(graph[3].operators.at(-1)).toMatchObject({ label: 'print', kind: 'output' });
});
