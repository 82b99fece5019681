// Each fault that synth finds in the real bundle, and the remedy that it advises.
import { execFileSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { SecretValue } from 'aws-cdk-lib';
import { LayerVersion } from 'aws-cdk-lib/aws-lambda';
import { Queue } from 'aws-cdk-lib/aws-sqs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { CHECKOUT, Started, writeFiles } from '../../support/command.ts';
import { startHttpMock } from '../../support/http-mock.ts';
import { pipeline, synth } from './project.ts';

const inLayer = (name) => (stack) => ({
  external: [name],
  layers: [LayerVersion.fromLayerVersionArn(stack, 'Layer', 'arn:aws:lambda:us-east-1:000000000000:layer:mine:1')],
});
const printedBy = (folder) =>
  execFileSync(process.execPath, ['index.mjs'], {
    cwd: folder,
    env: { MILLRACE_SETTINGS: JSON.stringify({ service: 'p', queueUrls: [] }) },
    encoding: 'utf8',
  });

describe('a file', () => {
  test('is named from where the project reads it, and is found every way once shipped', () => {
    const reads = `import { beside } from '../lib é/beside.cjs';
      console.log(fs.readFileSync(import.meta.dirname + '/tarifs #1.csv', 'utf8'), beside,
        fs.readFileSync(new URL('../data/deep/b.txt', import.meta.url), 'utf8'),
        await fs.promises.readFile('data/a.txt', 'utf8'), fs.readFileSync('../above.txt', 'utf8'));`;
    const root = writeFiles({
      'above.txt': 'above',
      'app/src/p.ts': pipeline(reads),
      'app/src/tarifs #1.csv': 'é',
      'app/lib é/beside.cjs': `exports.beside = require('node:fs').readFileSync(__dirname + '/index.mjs', 'utf8');`,
      'app/lib é/index.mjs': 'beside',
      'app/data/a.txt': 'a',
      'app/data/deep/b.txt': 'b',
    });
    const project = join(root, 'app');
    expect(() => synth(project, { entry: 'src/p.ts' })).toThrow(
      /would not start on Lambda: ENOENT[^]*`files: \['lib é\/index\.mjs'\]`/,
    );

    const files = `['lib é/index.mjs', 'data', '../above.txt', new URL('tarifs%20%231.csv', import.meta.url)]`;
    writeFiles({ 'src/p.ts': pipeline(reads, { settings: `files: ${files}` }) }, project);
    const { unpack, warnings } = synth(project, { entry: 'src/p.ts' });
    const folders = [unpack('Scheduler'), unpack('Compute')];
    rmSync(root, { recursive: true });
    expect([warnings, ...folders.map(printedBy)]).toEqual([[], 'é beside b a above\n', 'é beside b a above\n']);
  });

  test('is part of the build, so functions with different versions of it share no batch', () => {
    const project = writeFiles({ 'p.ts': pipeline('', { settings: `files: ['a.txt']` }) });
    const buildWith = (text) => {
      const folder = synth(writeFiles({ 'a.txt': text }, project)).unpack('Compute');
      return /build:"(\w+)"/.exec(readFileSync(join(folder, 'index.mjs'), 'utf8'))[1];
    };
    expect(buildWith('one')).not.toBe(buildWith('two'));
  });

  test("is not found by this machine's own path, even if shipped", () => {
    const project = writeFiles({ 'a.txt': '' });
    const read = `fs.readFileSync(${JSON.stringify(join(project, 'a.txt'))});`;
    writeFiles({ 'p.ts': pipeline(read, { settings: `files: ['a.txt']` }) }, project);
    expect(() => synth(project)).toThrow('a path of this machine. Read it by a relative path');
  });

  test.each([
    [`['*.csv']`, 'Name a file or a folder, and no glob'],
    [`'a.csv'`, 'files must be an array'],
    ['[7]', 'Each of files must be a path'],
  ])('list of %s is refused', (files, message) => {
    expect(() => synth(writeFiles({ 'p.ts': pipeline('', { settings: `files: ${files}` }) }))).toThrow(message);
  });
});

describe('.env', () => {
  const body = `ssc.sqsStream().saveAsTextFiles(process.env.OUT ?? 'default');`;
  const OPTIONAL = `if (fs.existsSync('.env')) process.loadEnvFile();`;
  const projectWith = (head, options = {}) =>
    writeFiles({ 'p.ts': pipeline(head, { body, ...options }), '.env': 'OUT=out/a\n' });

  test('that must be there fails, and may be shipped, however private', () => {
    expect(() => synth(projectWith('process.loadEnvFile();'))).toThrow(
      /reads \.env, which is not deployed[^]*uses OUT/,
    );
    const project = projectWith('process.loadEnvFile(); console.log(process.env.OUT);', {
      settings: `files: ['.env']`,
    });
    chmodSync(join(project, '.env'), 0o600);
    const folder = synth(project).unpack('Compute');
    expect(printedBy(folder)).toBe('out/a\n');
    expect(statSync(join(folder, 'project/.env')).mode & 0o044).toBe(0o044);
  });

  test('that is missed in silence fails if the graph changes, and warns until environment has all its values', () => {
    expect(() => synth(projectWith(OPTIONAL))).toThrow(/would declare another[^]*reads \.env/);
    const project = writeFiles({ 'p.ts': pipeline(OPTIONAL, { body }), '.env': 'OUT=out/a\nLEVEL=debug\n' });
    expect(synth(project, { environment: { OUT: 'out/b' } }).warnings).toEqual([expect.stringContaining('reads .env')]);
    expect(synth(project, { environment: { OUT: 'out/b', LEVEL: 'info' } }).warnings).toEqual([]);
  });

  test('that is read only off Lambda is no fault', () => {
    const project = projectWith('if (!process.env.AWS_LAMBDA_FUNCTION_NAME) process.loadEnvFile();');
    expect(synth(project, { environment: { OUT: 'out/b' } }).warnings).toEqual([]);
  });
});

describe("a variable of the shell's", () => {
  test('is named when the load fails without it', () => {
    vi.stubEnv('FOLDER', 'in');
    const project = writeFiles({
      'p.ts': pipeline('const { FOLDER } = process.env;', { body: 'ssc.textFileStream(FOLDER).print();' }),
    });
    expect(() => synth(project)).toThrow("`environment: { FOLDER: '…' }`");
    expect(synth(project, { environment: { FOLDER: 'in' } }).warnings).toEqual([]);
  });

  test('is warned of when only a callback uses it', () => {
    vi.stubEnv('SALT', 'pepper');
    const body = 'ssc.sqsStream().map((line) => line + process.env.SALT + process.env.SET_NOWHERE).print();';
    const { warnings } = synth(writeFiles({ 'p.ts': pipeline('', { body }) }));
    expect(warnings).toEqual([expect.stringContaining('The code uses SALT, which')]);
    expect(warnings.join()).not.toContain('pepper');
  });
});

describe('a package', () => {
  const ADVICE = "`external: ['odd']`, and in `layers`";

  test.each([
    [
      'that requires native code',
      { 'index.js': `try { require('./odd.node'); } catch {}`, 'odd.node': '' },
      'odd has native code',
    ],
    [
      'that searches for its native code',
      {
        'index.js': `if (!require('fs').existsSync(__dirname + '/binding.gyp')) throw new Error('No build found');`,
        'binding.gyp': '',
      },
      'odd has native code',
    ],
    [
      'that reads its own folder',
      { 'index.js': `require('fs').readFileSync(__dirname + '/a.dat');`, 'a.dat': '' },
      'odd reads a.dat',
    ],
  ])('%s belongs in external', (_, files, cause) => {
    const project = writeFiles({ 'p.ts': pipeline(`import 'odd';`) });
    writeFiles(files, join(project, 'node_modules/odd'));
    expect(() => synth(project)).toThrow(new RegExp(`${cause}.*${RegExp.escape(ADVICE)}`));
    expect(synth(project, inLayer('odd')).warnings).toEqual([]);
  });

  test('such as LMDB does too', () => {
    const project = writeFiles({ 'p.ts': pipeline(`import { open } from 'lmdb'; globalThis.open = open;`) });
    symlinkSync(join(CHECKOUT, 'node_modules'), join(project, 'node_modules'));
    expect(() => synth(project)).toThrow(
      "lmdb has native code, which cannot be bundled. Give the StreamingPipeline `external: ['lmdb']`",
    );
    expect(synth(project, inLayer('lmdb')).warnings).toEqual([]);
  });

  test('whose native code does not load even here is told so', () => {
    const odd = { 'node_modules/odd/index.js': `require('./odd.node');`, 'node_modules/odd/odd.node': '' };
    const project = writeFiles({ 'p.ts': pipeline(`import 'odd';`), ...odd });
    expect(() => synth(project)).toThrow(/external: \['odd'\].* It must also load on this machine/);
  });

  test('that only another package installs may come from a layer', () => {
    const outer = {
      'node_modules/outer/index.js': `require('odd');`,
      'node_modules/outer/node_modules/odd/index.js': '',
    };
    expect(synth(writeFiles({ 'p.ts': pipeline(`import 'outer';`), ...outer }), inLayer('odd')).warnings).toEqual([]);
  });

  test('that the bundler cannot see is named', () => {
    const head = `import { createRequire } from 'node:module'; createRequire(import.meta.url)('odd');`;
    const project = writeFiles({ 'p.ts': pipeline(head), 'node_modules/odd/index.js': '' });
    expect(() => synth(project)).toThrow(/loads odd in a way that the bundler cannot follow/);
    expect(synth(project, inLayer('odd')).warnings).toEqual([]);
    expect(synth(project, { external: ['odd'] }).warnings).toEqual([expect.stringContaining('there are no `layers`')]);
    expect(synth(writeFiles({ 'p.ts': pipeline(`import 'odd';`) }, project)).warnings).toEqual([]);
  });
});

test("tokens, secrets, the runtime's SDK and open handles pass", () => {
  const head = `import { spawn } from 'node:child_process';
    import { createServer } from 'node:net';
    if (!process.env.PASSWORD) throw new Error('No password');
    setInterval(() => {}, 1000);
    createServer().listen(0, '127.0.0.1');
    spawn(process.execPath, ['-e', 'process.stdin.resume()'], { stdio: ['pipe', 'inherit', 'inherit'] });`;
  const project = writeFiles({
    'p.ts': pipeline(head, { body: 'ssc.sqsStream({ queueUrl: process.env.QUEUE }).print();' }),
  });
  const { warnings } = synth(project, (stack) => ({
    external: ['@aws-sdk/*'],
    environment: {
      QUEUE: new Queue(stack, 'Theirs').queueUrl,
      PASSWORD: SecretValue.secretsManager('db').unsafeUnwrap(),
    },
  }));
  expect(warnings).toEqual([]);
});

test('a library that exits is quoted, and even that failure calls no service', async () => {
  const requests = [];
  const aws = await startHttpMock(({ url }, response) => (requests.push(url), response.end('{}')));
  onTestFinished(() => aws.stop());
  const head = `if (!fs.existsSync('rules.json')) { console.error('Invalid configuration'); process.exit(1); }`;
  const project = writeFiles({ 'p.ts': pipeline(head), 'rules.json': '{}' });
  // In a process of its own, so that the mock can answer meanwhile.
  const env = {
    ...process.env,
    AWS_ENDPOINT_URL: aws.url,
    CDK_OUTDIR: 'cdk.out',
    CDK_CONTEXT_JSON: '{"stack":"S","pipeline":"p.ts","dashboard":false}',
  };
  const { stderr } = await new Started(process.execPath, [join(CHECKOUT, 'dist/infra/app.js')], { cwd: project, env })
    .ended;
  expect(stderr).toMatch(
    /called process\.exit\(1\) as it loaded\.\nInvalid configuration\n- The code reads rules\.json/,
  );
  expect(requests).toEqual([]);
});
