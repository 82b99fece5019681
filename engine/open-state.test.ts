import { createHash } from 'node:crypto';
import { readdirSync } from 'node:fs';
import { afterAll, afterEach, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { interleaved, keyOf, keys, site } from '../test/backup/helpers.ts';
import { type Emulators, silentLog, startEmulators } from '../test/support/emulators.ts';
import { collect } from '../test/support/inspected-pipeline.ts';
import { logSource } from '../test/support/log-source.ts';
import { stackWith } from '../test/support/stack-mock.ts';
import { temporaryFolder } from '../test/support/temporary-folder.ts';
import { sourceStream } from './api/sources.ts';
import { StreamingContext } from './index.ts';
import { dumpState, getState, StateLookup } from './inspect/state.ts';
import { openLocalPorts } from './local/ports.ts';
import { openState } from './open-state.ts';
import { readHead, unbox } from './storage/head.ts';
import { storeBytes } from './storage/manifest-blobs.ts';

let emulators: Emulators;
beforeAll(async () => void (emulators = await startEmulators()));
afterAll(() => emulators.stop());
afterEach(() => vi.unstubAllEnvs());

/** Each batch gives each of its keys the batch's number, with `padding`. */
async function running(ports?, padding = (_key) => '') {
  const [log, harness] = [[], site(ports)];
  const ssc = new StreamingContext({ name: 'p é', batchInterval: 1000, partitions: 2 });
  const pairs = sourceStream(ssc.graph, logSource(log), 'log');
  pairs
    .mapWithState((key, batch, state) => state.update(batch + padding(key)), { id: 'last' })
    .foreachPartition(() => {});
  await harness.load(ssc);
  let batch = 0;
  const write = async (written: unknown[]) => {
    batch++;
    for (const key of written) log.push([key, batch]);
    await harness.tickAt(batch * 1000);
  };
  return { ports: harness.ports, write };
}

async function place(kind: string) {
  if (kind === 'dataDir') {
    const dataDir = temporaryFolder();
    const ports = await openLocalPorts({ dataDir, pipeline: 'p é', log: silentLog });
    onTestFinished(ports.close);
    return { ports, options: { dataDir } };
  }
  const { ports, tableName, bucket } = await emulators.createPipeline({ pipeline: 'p é' });
  const { endpoints } = await stackWith([{ millrace: 1, pipeline: 'p é', table: tableName, bucket }]);
  for (const [name, value] of Object.entries(emulators.env)) vi.stubEnv(name, value);
  vi.stubEnv('AWS_ENDPOINT_URL_CLOUDFORMATION', endpoints.cloudformation);
  return { ports, options: kind === 'stack' ? { stack: 'Prod' } : { tableName, bucket } };
}

test.each(['dataDir', 'stack', 'tableName'])('by %s, it follows commits, and a scan keeps its own', async (kind) => {
  const { ports, options } = await place(kind);
  const { write } = await running(ports);
  const state = await openState({ name: 'p é', ...options });
  await expect(state.get('last', 'a')).rejects.toThrow('has not run here yet');
  const all = keys(0, 2000);
  await write(all);
  const scan = state.entries('last');
  const first = await scan.next();
  await write([...all, ['a', { n: 1n }]]);
  expect(await state.get('last', ['a', { n: 1n }])).toBe('2');
  expect(await state.getMany('last', [all[7], 'none', all[0], all[7]])).toEqual(['2', undefined, '2', '2']);
  expect(new Map([first.value, ...(await collect(scan))])).toEqual(new Map(all.map((key) => [key, '1'])));

  const unfinished = state.entries('last');
  await unfinished.next();
  await state.close();
  await expect(unfinished.next()).rejects.toThrow('has been closed');
  await expect(state.get('last', 'a')).rejects.toThrow('has been closed');
});

test('a look-up reads a few blocks, then only the head, and outlasts a commit between its reads', async () => {
  const { ports, write } = await running();
  await write(keys(0, 20_000));
  let [bytes, interrupt] = [0, undefined];
  const watched = interleaved(ports, async (method, [, range]) => {
    if (method !== 'read') return;
    bytes += range.end - range.start;
    const work = interrupt;
    interrupt = undefined;
    await work?.();
  });
  const lookup = new StateLookup(watched);
  expect(await lookup.find('last', [keyOf(5)])).toEqual([[keyOf(5), '1']]);
  const { stores } = await unbox(ports, (await readHead(ports)).head.manifest);
  const cold = bytes;
  expect(cold).toBeLessThan(storeBytes(stores.get('last')) / 25);
  await lookup.find('last', [keyOf(5)]);
  expect(bytes).toBe(cold);

  interrupt = () => write(keys(0, 20_000));
  expect(await lookup.find('last', keys(0, 50))).toEqual(keys(0, 50).map((key) => [key, '2']));
});

test('a scan of large state that is not on this disk waits in a temporary folder, which it removes', async () => {
  const folder = temporaryFolder();
  vi.stubEnv('TMPDIR', folder);
  const padding = (key) => createHash('shake256', { outputLength: 4000 }).update(String(key)).digest('base64');
  const { ports, write } = await running(undefined, padding);
  const all = Array.from({ length: 600 }, (_, i) => i);
  await write(all);
  const scan = dumpState(ports, 'last');
  const first = await scan.next();
  expect(readdirSync(folder)).toHaveLength(1);
  await write(all);
  expect(new Map([first.value, ...(await collect(scan))])).toEqual(
    new Map(all.map((key) => [key, `1${padding(key)}`])),
  );
  expect(readdirSync(folder)).toEqual([]);
});

test.each([0, 17_000])('a key is given as it is stored, among %i others', async (others) => {
  const { ports, write } = await running();
  await write([{ b: 1, a: 2 }, ...keys(0, others)]);
  expect(JSON.stringify(await getState(ports, 'last', [{ a: 2, b: 1 }]))).toBe('[{"b":1,"a":2},"1"]');
});

test('mistakes are named, and a data directory is not made', async () => {
  const dataDir = temporaryFolder();
  await expect(openState({ name: 'p' })).rejects.toThrow('needs one place');
  await expect(openState({ name: 'p', dataDir, stack: 'Prod' })).rejects.toThrow('needs one place');
  await expect(openState({ name: 'p', tableName: 't' })).rejects.toThrow('The bucket of openState');
  await expect(openState({ dataDir })).rejects.toThrow('The name of openState');
  const state = await openState({ name: 'p', dataDir });
  await expect(state.getMany('last', 'key')).rejects.toThrow('The keys of getMany');
  await expect(state.get('last', new Map())).rejects.toThrow('cannot be a key');
  await state.close();
  expect(readdirSync(dataDir)).toEqual([]);
});
