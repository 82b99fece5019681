// A new user's afternoon on MiniStack: `millrace init` packs the package, and the project runs only what it installed.
import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { probe } from '../../../cli/emulator/health.ts';
import { freeEndpoint } from '../../../localstack/free-endpoint.ts';
import { eventually, MILLRACE, writeFiles } from '../../support/command.ts';
import { startHttpMock } from '../../support/http-mock.ts';
import { temporaryFolder } from '../../support/temporary-folder.ts';
import { hostEnvironment, install, run } from '../package/host.ts';
import { DOCKER_DOWN, fakeTools } from './fake-tools.ts';

const pipeline = (amount: string) => `import { seconds, StreamingContext } from 'millrace';

const ssc = new StreamingContext({ name: 'ventes-été', batchInterval: seconds(2) });
ssc.textFileStream('orders')
  .map((line) => line.split(','))
  .map(([city, price]) => [\`\${city} \${process.env.CURRENCY}\${process.env.ONLY_IN_THE_SHELL ?? ''}\`, ${amount}])
  .updateStateByKey((prices, sum: number = 0) => prices.reduce((a, b) => a + b, sum), { id: 'sales' })
  .saveAsJsonFiles('s3://reports/by city');
export default ssc;
`;

/** As one that is meant for production: it names its account, its region and a bucket, and has a stack besides. */
const APP = `import { App, Stack } from 'aws-cdk-lib';
import { StreamingPipeline } from 'millrace/cdk';

const app = new App();
new Stack(app, 'Website');
const stack = new Stack(app, 'Sales', { env: { account: '111122223333', region: 'eu-west-1' } });
new StreamingPipeline(stack, 'Pipeline', { entry: 'pipeline.ts', environment: { CURRENCY: 'EUR' } });
`;

test("it deploys, feeds, reads, redeploys and stops a user's own pipeline, whatever AWS settings the shell has", async () => {
  const project = join(temporaryFolder(), 'my project');
  run('.', process.execPath, MILLRACE, 'init', project);
  await install(project);

  let strays = 0;
  const decoy = await startHttpMock((_, response) => response.writeHead(400).end(String(++strays)));
  onTestFinished(() => decoy.stop());
  writeFiles(
    {
      'pipeline.ts': pipeline('Number(price)'),
      'cdk-app.js': APP,
      'cdk.json': JSON.stringify({ ...JSON.parse(readFileSync(join(project, 'cdk.json'), 'utf8')), profile: 'prod' }),
      'aws-config': `[profile prod]\nendpoint_url = ${decoy.url}\naws_access_key_id = prod\naws_secret_access_key = prod\n`,
      '../lundi à Zürich..csv': 'Zürich,5\n東京,7\nZürich,1\n',
      'mardi.csv': 'Zürich,2\n',
    },
    project,
  );
  const endpoints = ['', '_S3', '_STS', '_SSM', '_CLOUDFORMATION'].map((name) => [
    `AWS_ENDPOINT_URL${name}`,
    decoy.url,
  ]);
  const env = {
    ...hostEnvironment,
    ...Object.fromEntries(endpoints),
    AWS_PROFILE: 'prod',
    AWS_CONFIG_FILE: join(project, 'aws-config'),
    ONLY_IN_THE_SHELL: 'leaked',
    PATH: fakeTools({ docker: DOCKER_DOWN }).folder + delimiter + hostEnvironment.PATH,
  };
  const shell = async (line: string) => (await promisify(execFile)('sh', ['-c', line], { cwd: project, env })).stdout;

  const endpoint = await freeEndpoint();
  try {
    const guide = await shell(`npm run emulate -- --endpoint ${endpoint}`);
    expect(guide).toContain(`"ventes-été" is deployed on MiniStack at ${endpoint}, as the stack Sales in eu-west-1.`);
    const advised = (task: string) => new RegExp(`${task} +(npx .*)`).exec(guide)![1]!;
    const send = (file: string) => shell(advised('Add files to orders').replace('FILE...', file));
    const read = advised('Read s3://reports/by city');
    const salesBecome = (sales: object) =>
      vi.waitFor(
        async () => {
          const lines = (await shell(read)).split('\n').filter(Boolean);
          expect(Object.fromEntries(lines.map((line) => JSON.parse(line)))).toEqual(sales);
        },
        { timeout: 120_000, interval: 2000 },
      );

    await send("'../lundi à Zürich..csv'");
    await salesBecome({ 'Zürich EUR': 6, '東京 EUR': 7 });

    writeFiles({ 'pipeline.ts': pipeline('100 * Number(price)') }, project);
    await shell(advised('Deploy an edit'));
    await send('mardi.csv');
    await salesBecome({ 'Zürich EUR': 206, '東京 EUR': 7 });

    await shell(`${read} --to results`);
    expect(readdirSync(join(project, 'results/reports'))).toContainEqual(expect.stringMatching(/^by city-\d+$/));
    expect(await shell(advised('See how it is doing'))).toMatch(/^ventes-été: (running|behind)/);

    // With no record of the start, the emulator is somebody else's: only the stack goes.
    await shell(`XDG_CACHE_HOME="$PWD/no cache" ${advised('Stop, and discard it all')}`);
    const there = `AWS_PROFILE= AWS_ACCESS_KEY_ID=111122223333 AWS_REGION=eu-west-1 AWS_ENDPOINT_URL_CLOUDFORMATION=${endpoint}`;
    await expect(shell(`${there} npx millrace status pipeline.ts --stack Sales`)).rejects.toThrow(
      /no stack Sales|DELETE_COMPLETE/,
    );
  } finally {
    await shell(`npx millrace emulate --stop --endpoint ${endpoint}`);
  }
  await eventually(async () => expect(await probe(endpoint)).toBe('nothing'));
  expect(strays).toBe(0);
});
