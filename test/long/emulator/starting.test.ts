// How `millrace emulate` finds, starts and stops an emulator. Docker is a fake, and nothing is deployed.
import { existsSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { probe } from '../../../cli/emulator/health.ts';
import { freeEndpoint } from '../../../localstack/free-endpoint.ts';
import { CHECKOUT, eventually, millrace, writeFiles } from '../../support/command.ts';
import { startHttpMock } from '../../support/http-mock.ts';
import { DOCKER_DOWN, DOCKER_UP, fakeTools } from './fake-tools.ts';

/** Its pipeline cannot load, so the command ends once the emulator is up. */
async function project(scripts: Record<string, string>, env = {}, endpoint?: string) {
  endpoint ??= await freeEndpoint();
  const folder = writeFiles({ 'p.ts': 'throw new Error("as far as the pipeline");' });
  symlinkSync(join(CHECKOUT, 'node_modules'), join(folder, 'node_modules'));
  const tools = fakeTools(scripts);
  const shell = {
    PATH: tools.folder,
    XDG_CACHE_HOME: join(folder, 'cache'),
    DOCKER_HOST: undefined,
    NODE_PATH: '',
    ...env,
  };
  const emulate = (...args: string[]) => millrace(folder, ['emulate', '--endpoint', endpoint, ...args], shell);
  return { folder, endpoint, emulate, shell, dockerCalls: () => tools.callsOf('docker'), tools };
}

const failure = (pattern: RegExp) => ({ code: 1, stderr: expect.stringMatching(pattern) });

test('where Docker answers it starts LocalStack on loopback, finds it again, and stops it', async () => {
  const { emulate, endpoint, dockerCalls, folder } = await project(
    { docker: DOCKER_UP },
    { LOCALSTACK_AUTH_TOKEN: 'hush' },
  );
  const { port } = new URL(endpoint);
  try {
    expect(await emulate('p.ts')).toMatchObject(failure(/Starting localstack[^]*as far as the pipeline/));
    expect(await emulate('p.ts')).toMatchObject(failure(/Found LocalStack[^]*as far as the pipeline/));
    expect(await emulate('p.ts', '--use', 'ministack')).toMatchObject(failure(/LocalStack is at .*another port/));
    const runs = dockerCalls().filter((call) => call.startsWith('run'));
    expect(runs).toEqual([expect.stringMatching(`--publish 127.0.0.1:${port}:4566 .* localstack/localstack:4.14.0$`)]);
    expect(runs[0]).not.toContain('hush');
    // As one who starts afresh does.
    rmSync(join(folder, '.millrace'), { recursive: true });
  } finally {
    expect(await emulate('--stop')).toMatchObject({ code: 0, stderr: expect.stringContaining('Stopped LocalStack') });
  }
  expect(dockerCalls().slice(-2)).toEqual([
    `stop millrace-localstack-${port}`,
    `rm --volumes millrace-localstack-${port}`,
  ]);
  await eventually(async () => expect(await probe(endpoint)).toBe('nothing'));
  expect(await emulate('--stop')).toMatchObject({ code: 0, stderr: expect.stringContaining('No emulator runs') });
});

test('a container that exits shows its log', async () => {
  const { emulate } = await project({ docker: DOCKER_UP }, { LOCALSTACK_VERSION: 'broken' });
  expect(await emulate('p.ts')).toMatchObject(failure(/LocalStack did not start: it has exited[^]*License activation/));
});

const python = (version: string, code: number) =>
  `if (process.argv[2] === '-c') { console.log('${version}'); process.exit(${code}); } console.error('no ensurepip'); process.exit(1);`;

test.each([
  [{}, [], /Docker is not installed[^]*needs Python 3.10 or later, and there is no python3/],
  [{ docker: DOCKER_DOWN, python3: python('3.9.2', 1) }, [], /engine does not answer[^]*python3 is 3\.9\.2/],
  [{ python3: python('3.12.1', 0) }, [], /Install Python's venv module[^]*no ensurepip/],
  [{}, ['--use', 'localstack'], /needs Docker, and Docker is not installed.*--use ministack/],
  [{ docker: DOCKER_DOWN }, ['--use', 'localstack'], /needs Docker, and Docker's engine does not answer/],
])('it says which tool is missing (%#)', async (scripts, args, message) => {
  const { emulate } = await project(scripts);
  expect(await emulate('p.ts', ...args)).toMatchObject(failure(message));
});

test('it starts nothing on the Docker of another machine', async () => {
  const { emulate, dockerCalls } = await project({ docker: DOCKER_UP }, { DOCKER_HOST: 'ssh://build.invalid' });
  expect(await emulate('p.ts', '--use', 'localstack')).toMatchObject(failure(/on another machine/));
  expect(dockerCalls()).toEqual([expect.stringMatching(/^context inspect/)]);
});

test('a missing file or CDK is reported before anything is started', async () => {
  const { emulate, folder, dockerCalls } = await project({ docker: DOCKER_UP });
  expect(await emulate()).toMatchObject(failure(/Name the pipeline/));
  expect(await emulate('q.ts')).toMatchObject(failure(/q\.ts/));
  rmSync(join(folder, 'node_modules'));
  expect(await emulate('p.ts')).toMatchObject(failure(/npm install --save-dev aws-cdk aws-cdk-lib constructs/));
  expect(dockerCalls()).toEqual([]);
  expect(existsSync(join(folder, '.millrace'))).toBe(false);
});

test('another program on the port is sent nothing but the health check', async () => {
  const paths: string[] = [];
  const other = await startHttpMock((_, response) => {
    paths.push(response.req.url!);
    response.writeHead(302, { Location: '/elsewhere' }).end('{}');
  });
  onTestFinished(() => other.stop());
  const { emulate } = await project({}, {}, other.url);
  expect(await emulate('p.ts')).toMatchObject(failure(/is not an emulator\. Stop it, or give --endpoint another port/));
  expect(paths).toEqual(['/_localstack/health']);
});

test('--emulator says how to get one', async () => {
  const { folder, endpoint, shell } = await project({});
  const status = () => millrace(folder, ['status', "it's.ts", '--emulator'], shell);
  expect(await status()).toMatchObject(failure(/No emulator is on record.*`millrace emulate 'it'\\''s\.ts'`/));
  const stacks = { "it's.ts": { stack: 'S', account: '000000000000', region: 'us-east-1' } };
  writeFiles({ '.millrace/emulator.json': JSON.stringify({ endpoint, stacks }) }, folder);
  expect(await status()).toMatchObject(failure(/No emulator answers at/));
});
