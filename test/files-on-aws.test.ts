import { randomBytes } from 'node:crypto';
import { gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, expect, test } from 'vitest';
import type { StreamingContext, TextFileStreamOptions } from '../engine/index.ts';
import { type Emulators, startEmulators } from './support/emulators.ts';
import { FileRig } from './support/file-rig.ts';

let emulators: Emulators;
beforeAll(async () => void (emulators = await startEmulators()));
afterAll(() => emulators.stop());

const NAME = 'in/date=1/two words+more.txt';
const ESCAPED = 'in/date%3D1/two+words%2Bmore.txt';

async function setUp({ hasQueue = true } = {}) {
  const { ports, bucket, calls } = await emulators.createPipeline({ sourceIds: hasQueue ? ['files'] : [] });
  const rig = new FileRig(ports);
  const subject = (key: string, name = bucket) => ({ bucket: { name }, object: { key } });
  return {
    rig,
    bucket,
    calls,
    start: (path = 'in', options: TextFileStreamOptions = {}, settings = {}) =>
      rig.start((ssc) => ssc.textFileStream(path, { id: 'files', ...options }), settings),
    send: (...events: unknown[]) => ports.queue('files').send(events.map((event) => JSON.stringify(event))),
    notification: (key: string, name?: string) => ({
      Records: [{ eventName: 'ObjectCreated:Put', s3: subject(key, name) }],
    }),
    bridged: (key: string) => ({ 'detail-type': 'Object Created', source: 'aws.s3', detail: subject(key) }),
    /** The calls since the last time, but for the table's. */
    requests: () =>
      calls
        .splice(0)
        .filter(({ service }) => !/dynamo/i.test(service))
        .map(({ operation }) => operation),
  };
}

test.each([
  ['notification', ESCAPED],
  ['bridged', ESCAPED],
  ['bridged', NAME],
] as const)('an object is read once after a %s event for %s, with no listing', async (kind, key) => {
  const aws = await setUp();
  const { rig, send, requests } = aws;
  await rig.put('in/before', 'before\n');
  expect(await (await aws.start()).tick()).toEqual(['before']);

  await rig.put(NAME, 'named\n');
  await rig.put('in/_hidden', 'hidden\n');
  requests();
  await send(
    { Event: 's3:TestEvent' },
    aws[kind](key),
    aws[kind](key),
    aws[kind]('in/_hidden'),
    aws[kind]('in/deleted'),
  );
  expect(await rig.tick()).toEqual(['named']);
  await send(aws[kind](key), aws[kind]('in/before'));
  expect(await (await aws.start()).tick()).toEqual([]);
  expect(requests()).not.toContain('ListObjectsV2');
  expect(await rig.ports.queue('files').depth()).toBe(0);
  expect(rig.warnings).toEqual([]);
});

test('an idle batch costs two receives, and an hourly listing finds what no event named', async () => {
  const { rig, start, send, notification, requests } = await setUp();
  await (await start()).tick();
  await rig.put('in/unreported', 'found\n');
  await send(notification('in/unreported', 'another-bucket'), 'not an event');
  await rig.tick();
  await start();
  requests();
  expect(await rig.tick()).toEqual([]);
  expect(requests()).toEqual(['ReceiveMessage', 'ReceiveMessage']);
  expect(await rig.tick({ after: 3_600_000 })).toEqual(['found']);
});

test('with no queue, each batch lists, also by an s3:// glob', async () => {
  const { rig, start, bucket } = await setUp({ hasQueue: false });
  await (await start(`s3://${bucket}/in/*/*.txt`)).tick();
  await rig.put(NAME, 'named\n');
  await rig.put('in/date=1/other.log', 'other\n');
  expect([await rig.tick(), await rig.tick()]).toEqual([['named'], []]);
});

test('a path to one object hears of that object', async () => {
  const { rig, start, send, notification } = await setUp();
  await (await start(NAME)).tick();
  await rig.put(NAME, 'named\n');
  await send(notification(ESCAPED));
  expect(await rig.tick()).toEqual(['named']);
});

test('objects that wait outlive their events and a restart, and a large one is read in ranges', async () => {
  const { rig, start, send, notification } = await setUp();
  const settings = { maxBatchBytes: 100_000 };
  await (await start('in', {}, settings)).tick();
  const lines = Array.from({ length: 50_000 }, (_, n) => `${n}`);
  await rig.put('in/a', lines.join('\n'));
  await rig.put('in/b', 'last');
  await send(notification('in/b'), notification('in/a'));
  const first = await rig.tick();
  const rest = await (await start('in', {}, settings)).catchUp();
  expect(rest).toHaveLength(2);
  expect([first, rest].flat(2).join()).toBe([...lines, 'last'].join());
});

test('newFilesOnly skips what no event names, and a replaced object is named', async () => {
  const { rig, start, send, notification } = await setUp();
  await rig.put('in/old', 'old\n');
  await rig.put('in/new', 'new\n');
  await send(notification('in/new'));
  expect(await (await start('in', { newFilesOnly: true })).tick()).toEqual(['new']);
  await rig.put('in/new', 'newer\n');
  await send(notification('in/new'));
  expect(await rig.tick()).toEqual([]);
  expect(rig.warnings).toEqual([expect.stringContaining('in/new has been changed or replaced')]);
});

test('newFilesOnly reads an object once if its event comes only after the first batch', async () => {
  const { rig, start, send, notification } = await setUp();
  await rig.put('in/old', 'old\n');
  await rig.put('in/empty', '');
  await rig.put('in/new', 'new\n');
  expect(await (await start('in', { newFilesOnly: true })).tick()).toEqual([]);
  await rig.put('in/old', 'replaced\n');
  await rig.put('in/empty', 'filled\n');
  const events = ['in/new', 'in/old', 'in/empty'].map((key) => notification(key));
  await send(...events);
  expect(await rig.tick({ after: 3_600_000 })).toEqual(['filled', 'new']);
  await send(...events);
  expect(await rig.tick()).toEqual([]);
});

test('a fixed object is planned again, with the others whose events were spent', async () => {
  const { rig, send, notification } = await setUp();
  const build = (ssc: StreamingContext) =>
    ssc.fileStream('in', { format: 'jsonl', id: 'files', onFileChanged: 'replan' });
  await (await rig.start(build)).tick();
  await rig.put('in/a', '1\nbroken\n3\n');
  await rig.put('in/b', '4\n');
  await send(notification('in/a'), notification('in/b'));
  await expect(rig.tick()).rejects.toThrow("'broken' from in/a, line 2");
  await rig.put('in/a', '1\n2\n3\n');
  expect(await rig.tick({ after: 0 })).toEqual([1, 2, 3, 4]);
});

test.each([0, 1])('newFilesOnly loses and repeats nothing when batch %i is cut again in a new process', async (n) => {
  const { rig, send, notification } = await setUp();
  const start = (maxBatchBytes: number) =>
    rig.start(
      (ssc) => ssc.fileStream('in', { format: 'jsonl', id: 'files', newFilesOnly: true, onFileChanged: 'replan' }),
      { maxBatchBytes },
    );
  const files = { old: '0\n', a: '1\n?\n', b: '3\n', c: '4\n', d: '5\n' };
  for (const [name, content] of Object.entries(files)) await rig.put(`in/${name}`, content);
  await start(6);
  if (n > 0) await rig.tick();
  await send(...['a', 'b', 'c', 'd'].map((name) => notification(`in/${name}`)));
  await expect(rig.tick()).rejects.toThrow("'?' from in/a");
  await rig.put('in/a', '1\n2\n');
  await send(notification('in/a'));
  await start(2);
  expect((await rig.catchUp()).flat().sort()).toEqual([1, 2, 3, 4, 5]);
});

test('a large part goes up in parts', async () => {
  const { rig, requests } = await setUp();
  const lines = Array.from({ length: 180 }, () => randomBytes(50_000).toString('base64'));
  await rig.start((ssc) => {
    const numbers = ssc.queueStream([[...lines.keys()]]).repartition(1);
    numbers.map((n) => lines[n]).saveAsTextFiles('out/big', { gzip: true });
    return numbers;
  });
  await rig.tick();
  expect(requests().filter((name) => /Upload/.test(name))).toEqual([
    'CreateMultipartUpload',
    'UploadPart',
    'UploadPart',
    'CompleteMultipartUpload',
  ]);
  expect(await rig.paths('out/')).toEqual(['out/big-1000/_SUCCESS', 'out/big-1000/part-00000.gz']);
  const saved = gunzipSync(await rig.bytes('out/big-1000/part-00000.gz'))
    .toString()
    .trim()
    .split('\n');
  expect(saved.sort().join() === lines.sort().join()).toBe(true);
});
