import { existsSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { StreamingContext } from '../../../engine/index.ts';
import { parseCounts } from '../../../localstack/word-counts.ts';
import { keys, site, stateOf } from '../../backup/helpers.ts';
import { eventually, millrace, pipelineFile, startMillrace, writeFiles } from '../../support/command.ts';
import { startEmulators } from '../../support/emulators.ts';
import { stackWith } from '../../support/stack-mock.ts';

const declare = (ssc) =>
  ssc
    .textFileStream('in', { id: 'in', maxFilesPerBatch: 1 })
    .map((word) => [word, 1])
    .updateStateByKey((ones, total = 0) => total + ones.length, { id: 'totals' })
    .foreachPartition(() => {});
const FILE = pipelineFile(`(${declare.toString()})(ssc);`, 'batchInterval: 100, backpressure: false');
const WORDS = keys(0, 3000);
const inputs = (count: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, i) => [`in/${100 + i}.txt`, `${WORDS.join('\n')}\n`]));
const each = (count: number) => Object.fromEntries(WORDS.map((word) => [word, count]));
const says = (code: number, text: string) => ({ code, stdout: '', stderr: expect.stringContaining(text) });

test('a running pipeline is backed up, and goes on in another data directory', async () => {
  const folder = writeFiles({ 'p.ts': FILE, ...inputs(60) });
  const run = (command: string, ...rest: string[]) => millrace(folder, [...command.split(' '), 'p.ts', ...rest]);
  const totals = async (...where: string[]) =>
    parseCounts((await run('state dump', '--id', 'totals', ...where)).stdout);
  const running = startMillrace(folder, ['run', 'p.ts', '--workers', '1']);
  await eventually(async () => expect(await totals()).toHaveProperty([WORDS[0]]));
  expect(await run('backup', '--to', 'my backup')).toEqual(says(0, 'Backed up "p" as of batch'));
  expect(await run('restore', '--from', 'my backup')).toEqual(says(1, 'is running, so nothing was restored'));
  await running.kill('SIGINT');
  expect(await run('restore', '--from', 'my backup')).toEqual(says(1, 'has data of its own'));
  expect(await run('backup', '--to', 'my backup')).toEqual(says(1, 'already holds a backup'));
  expect(await run('backup', '--to', 'p.ts')).toMatchObject({ code: 1 });
  expect(await run('backup', '--to', 'x', '--table', 't')).toEqual(says(1, '--table and --bucket together'));

  expect(await run('restore', '--from', 'my backup/', '--data-dir', 'new')).toEqual(says(0, '`millrace run` resumes'));
  expect(new Set(Object.values(await totals('--data-dir', 'new'))).size).toBe(1);
  expect(await run('run', '--drain', '--workers', '1', '--data-dir', 'new')).toMatchObject({ code: 0 });
  expect(await totals('--data-dir', 'new')).toEqual(each(60));
});

test.each<[string, (database: string) => void]>([
  ['removed', (database) => rmSync(database, { recursive: true })],
  ['without its file', (database) => rmSync(join(database, 'data.mdb'))],
  ['cut short', (database) => truncateSync(join(database, 'data.mdb'), 9000)],
  ['garbled', (database) => writeFileSync(join(database, 'data.mdb'), Buffer.alloc(50_000, 'garbage'))],
])('a database that is %s is an error until it is restored', async (_, harm) => {
  const folder = writeFiles({ 'p.ts': FILE, ...inputs(1) });
  const run = (command: string, ...rest: string[]) => millrace(folder, [...command.split(' '), 'p.ts', ...rest]);
  const drain = () => run('run', '--drain', '--workers', '1');
  const dump = () => run('state dump', '--id', 'totals');
  await drain();
  await run('backup', '--to', 'backup');
  harm(join(folder, '.millrace/p/database'));
  expect(await dump()).toEqual(says(1, 'Restore it from a backup'));
  expect(await drain()).toEqual(says(1, 'Restore it from a backup'));
  expect(await run('restore', '--from', 'backup')).toEqual(says(1, '--replace'));
  expect(await run('restore', '--from', 'nowhere', '--replace')).toMatchObject({ code: 1 });
  expect(existsSync(join(folder, '.millrace/p/database'))).toBe(true);
  expect(await run('restore', '--from', 'backup', '--replace')).toEqual(says(0, 'Restored "p"'));
  writeFiles(inputs(2), folder);
  await drain();
  expect(parseCounts((await dump()).stdout)).toEqual(each(2));
});

test("a deleted stack's table and bucket are carried into a new stack that has begun to read", async () => {
  const emulators = await startEmulators();
  onTestFinished(() => emulators.stop());
  const [old, fresh] = [
    await emulators.createPipeline({ pipeline: 'p' }),
    await emulators.createPipeline({ pipeline: 'p' }),
  ];
  const { endpoints } = await stackWith([{ millrace: 1, pipeline: 'p', table: fresh.tableName, bucket: fresh.bucket }]);
  const env = { ...emulators.env, AWS_ENDPOINT_URL_CLOUDFORMATION: endpoints.cloudformation };
  const folder = writeFiles({ 'p.ts': FILE });
  const run = (command: string, ...rest: string[]) => millrace(folder, [command, 'p.ts', ...rest], env);
  let time = Date.now();
  const deploy = async ({ ports }, files: number) => {
    const [stack, ssc] = [site(ports), new StreamingContext({ name: 'p', batchInterval: 100, backpressure: false })];
    declare(ssc);
    await stack.load(ssc);
    for (const [path, text] of Object.entries(inputs(files))) await ports.objects.put(path, Buffer.from(text));
    return stack;
  };
  const tick = async (stack, times: number) => {
    for (let i = 0; i < times; i++) await stack.tickAt((time += 100));
  };
  await tick(await deploy(old, 3), 3);
  const stack = await deploy(fresh, 5);
  await tick(stack, 1);

  const place = `s3://${old.bucket}/backups/last`;
  expect(await run('backup', '--table', old.tableName, '--bucket', old.bucket, '--to', place)).toEqual(
    says(0, 'batch 3'),
  );
  await run('pause', '--stack', 'Prod');
  expect(await run('restore', '--stack', 'Prod', '--from', place)).toEqual(says(1, 'add --replace'));
  expect(await run('restore', '--stack', 'Prod', '--from', place, '--replace')).toEqual(says(0, '`millrace resume`'));
  expect(await stateOf(stack)).toEqual(each(3));
  await run('resume', '--stack', 'Prod');
  await tick(stack, 5);
  expect(await stateOf(stack)).toEqual(each(5));
});
