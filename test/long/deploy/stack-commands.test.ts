// The commands with --stack, on the emulators, beside real bundles that cannot start.
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { eventually, millrace, writeFiles } from '../../support/command.ts';
import { startEmulators } from '../../support/emulators.ts';
import { startHttpMock } from '../../support/http-mock.ts';
import { startLambdaMock } from '../../support/lambda-mock.ts';
import { stackWith } from '../../support/stack-mock.ts';
import { invoke, pipeline, synth } from './project.ts';

let emulators;
beforeAll(async () => void (emulators = await startEmulators()));
afterAll(() => emulators.stop());

async function statusIn(project, outputs, env = {}) {
  const { endpoints } = await stackWith(outputs);
  const all = { ...emulators.env, AWS_ENDPOINT_URL_CLOUDFORMATION: endpoints.cloudformation, ...env };
  return (shell = {}) => millrace(project, ['status', 'p.ts', '--stack', 'Prod'], { ...all, ...shell });
}

test('status says why each function cannot start, until it can', async () => {
  const head = `if (process.env.DENIED) throw new Error('The secret is denied');
    if (process.env.HUNG) await new Promise(() => setInterval(() => {}, 1000));`;
  const body = `ssc.socketTextStream('127.0.0.1', 9, { id: 'in' }).print();`;
  const project = writeFiles({ 'p.ts': pipeline(head, { body }).replace("'p'", "'p é'") });
  const { unpack } = synth(project);
  const [scheduler, compute, receiver] = ['Scheduler', 'Compute', 'Receiver'].map(unpack);
  const { ports, tableName, bucket, queueUrls } = await emulators.createPipeline({
    pipeline: 'p é',
    sourceIds: ['in'],
  });
  const storage = `{"millrace":1,"pipeline":"p \\u00e9","table":"${tableName}","bucket":"${bucket}"}`;
  const status = await statusIn(project, [storage]);
  const shown = async () => (await status()).stdout;

  const settings = { service: 'Prod/p=0020=00e9', tableName, bucket, queueUrls: [...queueUrls] };
  const env = {
    ...emulators.env,
    MILLRACE_SETTINGS: JSON.stringify({ ...settings, computeFunction: 'compute', fanOut: 1, taskTimeout: 60_000 }),
  };
  const denied = { ...env, DENIED: '1' };
  const lambda = await startLambdaMock({
    compute: async () => Promise.reject(new Error(`Exit code ${(await invoke(compute, denied).ended).code}`)),
  });
  onTestFinished(() => lambda.stop());
  const tick = async () => (await invoke(scheduler, { ...env, ...lambda.env }).ended).stdout;

  expect(await shown()).toContain('never run');
  expect(await invoke(scheduler, denied).ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('is denied'),
  });
  expect(await shown()).toContain(
    'halted. The scheduler function cannot start, so no batch commits: The secret is denied',
  );
  expect(await tick()).toContain('"current"');
  expect(await shown()).toContain('p é: running.');

  invoke(receiver, { ...env, HUNG: '1' });
  await ports.queue('in').send(['line']);
  await eventually(async () => expect(await tick()).toContain('"failed"'));
  expect(await shown()).toContain(
    'halted. The compute function cannot start, so no batch commits: The secret is denied',
  );
  await eventually(async () => expect(await shown()).toMatch(/receiver function failed to start.*\n.*still loading/));
});

describe("the pipeline's variables", () => {
  const FILE = pipeline('', { body: 'ssc.textFileStream(process.env.FOLDER, { id: process.env.FOLDER }).print();' });

  /** Each function is named after its pipeline. One with no variables may not be read. */
  async function deployed(file, variablesByName) {
    const lambda = await startHttpMock(({ url }, response) => {
      const Variables = variablesByName[/functions\/(\w+)\/configuration/.exec(url)[1]];
      if (Variables) return response.end(JSON.stringify({ Environment: { Variables } }));
      return response.writeHead(403, { 'x-amzn-errortype': 'AccessDeniedException' }).end('{"message":"Denied"}');
    });
    onTestFinished(() => lambda.stop());
    const { tableName: table, bucket } = await emulators.createPipeline();
    const outputs = Object.keys(variablesByName).map((name) => ({
      millrace: 1,
      pipeline: name,
      table,
      bucket,
      variablesOf: name,
    }));
    return statusIn(writeFiles({ 'p.ts': file }), outputs, { AWS_ENDPOINT_URL_LAMBDA: lambda.url });
  }

  test('are pointed at by an output, which does not hold them', () => {
    const outputs = JSON.stringify(
      synth(writeFiles({ 'p.ts': FILE }), { environment: { FOLDER: 'secret' } }).template.Outputs,
    );
    expect(outputs).toMatch(/variablesOf[^{]*\{"Ref":"PipelineComputeFunction/);
    expect(outputs).not.toContain('\\"FOLDER');
  });

  test("come from the stack, but for AWS's own and those that the shell sets", async () => {
    const status = await deployed(FILE, {
      p: { FOLDER: 'deployed', AWS_PROFILE: 'absent', AWS_USE_FIPS_ENDPOINT: 'true' },
    });
    expect((await status()).stdout).toMatch(/^deployed /m);
    expect((await status({ FOLDER: 'mine' })).stdout).toMatch(/^mine /m);
  });

  test('are those of the right pipeline, in a stack with several', async () => {
    const status = await deployed(FILE, { a: { OTHER: '1' }, p: { FOLDER: 'right' }, z: { FOLDER: 'wrong' } });
    expect((await status()).stdout).toMatch(/^right /m);
  });

  test('cannot choose between two deployments of one file, so the shell does', async () => {
    const both = { eu: { ZONE: 'eu', FOLDER: 'paris' }, us: { ZONE: 'us', FOLDER: 'ohio' } };
    const status = await deployed(FILE.replace("'p'", 'process.env.ZONE'), both);
    expect((await status()).stderr).toContain('deployed there as "eu", "us". To choose one, set the variable');
    expect((await status({ ZONE: 'us' })).stdout).toMatch(/^us: never run[^]*^ohio /m);
  });

  test('that may not be read are asked of the shell', async () => {
    const status = await deployed(FILE, { p: undefined });
    expect(await status()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('lambda:GetFunctionConfiguration on p'),
    });
    expect(await status({ FOLDER: 'mine' })).toMatchObject({ code: 0 });
  });
});
