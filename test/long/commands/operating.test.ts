import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { StreamingContext } from '../../../engine/context.ts';
import { dumpState } from '../../../engine/inspect/state.ts';
import { eventually, millrace, pipelineFile, startMillrace, writeFiles } from '../../support/command.ts';
import { startEmulators } from '../../support/emulators.ts';
import { startHttpMock } from '../../support/http-mock.ts';
import { collect, started } from '../../support/inspected-pipeline.ts';

const COUNT = `.map((word) => { if (word.includes('bad')) throw new Error('no \\x1b[2J'); return [word, 1]; })
  .updateStateByKey((ones, total = 0) => total + ones.length, { id: 'totals' }).print();`;
const FROM_QUEUE = pipelineFile(`ssc.sqsStream({ id: 'in' })${COUNT}`);

const failure = (text: string) => ({ code: 1, stdout: '', stderr: expect.stringContaining(text) });
const success = (text: string) => ({ code: 0, stdout: '', stderr: expect.stringContaining(text) });

function commandsIn(folder: string, target: string[] = [], env = {}) {
  const run = (command: string, ...rest: string[]) =>
    millrace(folder, [...command.split(' '), 'p.ts', ...target, ...rest], env);
  return { run, status: async () => JSON.parse((await run('status', '--json')).stdout) };
}

test('the readers work while a pipeline runs, and a drop waits for it to stop', async () => {
  const folder = writeFiles({ 'p.ts': pipelineFile(`ssc.queueStream([['a', '1', 'a']])${COUNT}`) });
  const { run, status } = commandsIn(folder);
  expect(await status()).toMatchObject({ health: 'never-run', batches: [] });
  expect(existsSync(join(folder, '.millrace'))).toBe(false);

  const running = startMillrace(folder, ['run', 'p.ts', '--workers', '1']);
  await eventually(() => expect(running.stdout.split('(a,2)').length).toBeGreaterThan(2));
  const [live, dump, get, missing, unknown, drop] = await Promise.all([
    status(),
    run('state dump', '--id', 'totals'),
    run('state get', '--id', 'totals', '1'),
    run('state get', '--id', 'totals', '--json-key', '1'),
    run('state dump', '--id', 'total'),
    run('state drop', '--id', 'totals'),
  ]);
  expect(['running', 'behind']).toContain(live.health);
  expect(live.batches.at(-1)).toMatchObject({ time: expect.any(Number), records: 0, batch: expect.any(Number) });
  expect(dump.stdout.trimEnd().split('\n').sort()).toEqual(['["1",1]', '["a",2]']);
  expect(get).toEqual({ code: 0, stdout: '["1",1]\n', stderr: '' });
  expect(missing).toEqual(failure('"totals" has no state for the key 1'));
  expect(unknown).toEqual(failure('The ids with state are "totals"'));
  expect(drop).toEqual(failure('"p" is running, so nothing was dropped'));

  await running.kill('SIGKILL');
  expect(await run('state drop', '--id', 'totals')).toEqual(success('Dropped "totals" (updateStateByKey)'));
  expect(await status()).toMatchObject({ health: 'stopped', stores: [] });
});

test('a halt shows its error as text, and dropping its queue-fed source says what is lost', async () => {
  const folder = writeFiles({ 'p.ts': FROM_QUEUE });
  const { run } = commandsIn(folder);
  const sending = startMillrace(folder, ['send', 'p.ts']);
  sending.child.stdin.end('bad\n');
  await sending.ended;
  expect(await run('run', '--drain', '--workers', '1')).toMatchObject({ code: 1 });

  const { stdout } = await run('status');
  expect(stdout).toMatch(/^p: halted\. [^]*The batch of .* is open[^]*map failed on the record 'bad'/);
  expect(stdout).toContain('no \\x1b[2J');
  expect(await run('state drop', '--id', 'in')).toEqual(success('4 B from "in". Those records had left its queue'));
});

test('every command works on a stack, here of emulators', async () => {
  const emulators = await startEmulators();
  onTestFinished(() => emulators.stop());
  const { ports, tableName, bucket, queueUrls } = await emulators.createPipeline({ pipeline: 'p', sourceIds: ['in'] });
  const outputs = [
    { table: tableName, bucket },
    { source: 'in', queueUrl: queueUrls.get('in') },
  ].map(
    (output) =>
      `<member><OutputValue>${JSON.stringify({ millrace: 1, pipeline: 'p', ...output })}</OutputValue></member>`,
  );
  const stacks = `<Stacks><member><Outputs>${outputs.join('')}</Outputs></member></Stacks>`;
  const cloudFormation = await startHttpMock((_, response) =>
    response.end(
      `<DescribeStacksResponse><DescribeStacksResult>${stacks}</DescribeStacksResult></DescribeStacksResponse>`,
    ),
  );
  onTestFinished(() => cloudFormation.stop());
  const env = { ...emulators.env, AWS_ENDPOINT_URL_CLOUDFORMATION: cloudFormation.url };
  const { run, status } = commandsIn(writeFiles({ 'p.ts': FROM_QUEUE }), ['--stack', 'Prod'], env);

  const ssc = new StreamingContext({ name: 'p', batchInterval: 100 });
  const ones = ssc.sqsStream({ id: 'in' }).map((word) => [word, 1]);
  ones.updateStateByKey((values, total = 0) => total + values.length, { id: 'totals' }).saveAsTextFiles('out/t');
  const harness = await started(ssc, { ports: (clock) => ({ ...ports, clock }) });
  const invoke = vi.spyOn(harness.scheduler.runtime.invoker, 'invoke');
  await ports.queue('in').send(['a', 'a']);
  await harness.tickAt(100);

  expect(await run('pause')).toEqual(success('Paused "p"'));
  await ports.queue('in').send(['b']);
  expect(await harness.tickAt(200)).toMatchObject({ status: 'paused' });
  expect(invoke).toHaveBeenCalledOnce();
  const [paused, dump, get] = await Promise.all([
    status(),
    run('state dump', '--id', 'totals'),
    run('state get', '--id', 'totals', 'a'),
  ]);
  expect(paused).toMatchObject({ health: 'paused', sources: [{ queued: 1 }], batches: [{ time: 100, records: 2 }] });
  expect([dump.stdout, get.stdout]).toEqual(['["a",2]\n', '["a",2]\n']);

  const changes = await Promise.all([run('state drop', '--id', 'totals'), run('resume')]);
  expect(changes).toEqual([success('Dropped "totals"'), success('Resumed "p"')]);
  await harness.tickAt(300);
  expect(await collect(dumpState(ports, 'totals'))).toEqual([['b', 1]]);
});
