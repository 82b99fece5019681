// `millrace send` to a file stream, and `millrace output`.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, onTestFinished, test } from 'vitest';
import { millrace, pipelineFile, startMillrace, writeFiles } from '../../support/command.ts';
import { startEmulators } from '../../support/emulators.ts';
import { stackWith } from '../../support/stack-mock.ts';

const ODD = 'été 水 +%20..$(x).log';
const failure = (message: string) => ({ code: 1, stderr: expect.stringContaining(message) });

function project(body: string, files = {}, extra: string[] = [], env = {}) {
  const folder = writeFiles({ 'p.ts': pipelineFile(body), ...files });
  return {
    folder,
    drain: () => millrace(folder, ['run', 'p.ts', '--drain', '--workers', '1']),
    output: (...args: string[]) => millrace(folder, ['output', 'p.ts', ...args, ...extra], env),
    send: (args: string[], input = '') => {
      const sending = startMillrace(folder, ['send', 'p.ts', ...args, ...extra], env);
      sending.child.stdin.end(input);
      return sending.ended;
    },
  };
}

test('files, folders and standard input go in, and each kind of output comes out', async () => {
  const { folder, send, drain, output } = project(
    `const lines = ssc.textFileStream('in');
    lines.saveAsTextFiles('out/a'); lines.saveAsJsonFiles('out/a-1', 'json', { gzip: true }); lines.saveAsParquetFiles('out/p');
    lines.map((line) => ({ line })).saveAsTable('table', { format: 'jsonl' });`,
    { [`from/${ODD}`]: 'one\n', 'more/deep/b.log': 'two\n', 'more/.hidden': 'no\n' },
  );
  expect(await output('out/a')).toMatchObject({
    code: 0,
    stdout: '',
    stderr: expect.stringContaining('Nothing is in'),
  });
  expect(await send([`more/../from/${ODD}`, 'more'])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('.hidden is left out'),
  });
  expect(readdirSync(join(folder, 'in'), { recursive: true }).sort()).toEqual(['deep', 'deep/b.log', ODD]);
  await drain();
  await send([], 'three\n');
  await drain();
  writeFiles({ 'out/a-9999999999999/part-00000': 'still being published\n' }, folder);

  expect(await output('out/a')).toMatchObject({
    stdout: 'three\n',
    stderr: expect.stringContaining('the latest of 2'),
  });
  expect((await output('./out/a', '--all')).stdout).toMatch(/^(one\ntwo|two\none)\nthree\n$/);
  expect((await output('out/a-1.json')).stdout).toBe('"three"\n');
  expect((await output('table/')).stdout).toBe('{"line":"three"}\n');
  expect(await output()).toMatchObject(failure('several outputs. Name one of: out/a, out/a-1.json, out/p, table.'));
  expect(await output('out/p')).toMatchObject(failure('is not text. Download it with --to'));

  await output('out/p', '--to', 'copy');
  const listed = (await output('out/p', '--list')).stdout.trim().split('\n');
  expect(listed.length).toBeGreaterThan(1);
  for (const path of listed) expect(readFileSync(path.replace('/out/p-', '/copy/out/p-'))).toEqual(readFileSync(path));
});

test('a file that would be lost, or would replace another, stops the whole send', async () => {
  const files = { 'a.log': 'a', 'x/a.log': 'other', 'b.txt': 'b', 'c.log': 'c' };
  const { folder, send } = project(`ssc.textFileStream('in/*.log').print();`, files);
  expect(await send(['a.log', 'b.txt'])).toMatchObject(failure('would pass over in/b.txt'));
  expect(await send(['a.log', 'x/a.log'])).toMatchObject(failure('would both become in/a.log'));
  expect(await send(['a.log', 'gone.log'])).toMatchObject(failure('There is no file gone.log'));
  expect(await send(['a.log', '--as', '../a.log'])).toMatchObject(failure('would pass over in/../a.log'));
  expect(existsSync(join(folder, 'in'))).toBe(false);

  await send(['a.log']);
  expect(await send(['c.log', 'x/a.log'])).toMatchObject(failure('is there already with other content'));
  expect(readdirSync(join(folder, 'in'))).toEqual(['a.log']);
  expect(await send(['a.log', 'c.log'])).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('a.log is there already'),
  });
  await send(['b.txt', '--as', 'b.log']);
  expect(readdirSync(join(folder, 'in')).sort()).toEqual(['a.log', 'b.log', 'c.log']);
});

test('files go to the file stream and lines to the queue, unless --id says otherwise', async () => {
  const body = `ssc.sqsStream({ id: 'q' }).union(ssc.textFileStream('app.log', { id: 'f' })).saveAsTextFiles('out');`;
  const { send, drain, output } = project(body, { 'a.txt': 'file\n' });
  expect(await send(['a.txt', '--id', 'q'])).toMatchObject(failure('add < FILE'));
  await send(['a.txt']);
  await send([], 'line\n');
  expect(await send(['--id', 'f'], 'more')).toMatchObject(failure('The stream reads only that file'));
  await drain();
  expect((await output('--all')).stdout.trim().split('\n').sort()).toEqual(['file', 'line']);
});

test("with --stack, both find the pipeline's bucket, and no key leads a download out of its folder", async () => {
  const aws = await startEmulators();
  onTestFinished(() => aws.stop());
  const { ports, tableName, bucket } = await aws.createPipeline({ pipeline: 'p' });
  const { endpoints } = await stackWith([{ millrace: 1, pipeline: 'p', table: tableName, bucket }]);
  const env = { ...aws.env, AWS_ENDPOINT_URL_CLOUDFORMATION: endpoints.cloudformation };
  const body = `ssc.textFileStream('in').saveAsTextFiles('out/é');`;
  const { folder, send, output } = project(body, { [ODD]: 'one\n' }, ['--stack', 'Prod'], env);

  expect((await send([ODD])).stderr).toBe(`Sent ${ODD} to s3://${bucket}/in/${ODD}.\n`);
  expect(await text(ports.objects.read(`in/${ODD}`))).toBe('one\n');

  const saved = { '900/part-00000': 'old\n', '900/_SUCCESS': '', '1000/part-00000': 'new\n', '1000/_SUCCESS': '' };
  for (const [path, content] of Object.entries({ ...saved, '900/..\\..\\..\\..\\escaped': 'x' })) {
    await ports.objects.put(`out/é-${path}`, Buffer.from(content));
  }
  expect((await output()).stdout).toBe('new\n');
  expect((await output('--list')).stdout).toContain(`s3://${bucket}/out/é-900/part-00000\n`);
  await output('--to', 'got/here');
  expect(readFileSync(join(folder, 'got/here/out/é-900/part-00000'), 'utf8')).toBe('old\n');
  expect(readFileSync(join(folder, 'got/here/out/é-900', '%2E%2E/'.repeat(4), 'escaped'), 'utf8')).toBe('x');
});
