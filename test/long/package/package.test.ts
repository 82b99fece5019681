import {
  cpSync,
  existsSync,
  globSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  rmSync,
  statSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { manifest } from '../../../engine/loader/this-package.ts';
import { CHECKOUT, writeFiles } from '../../support/command.ts';
import { countOf, savedCounts } from '../../support/outputs.ts';
import { CDK_PROJECT, EARLIER_SETTINGS, ONE_ENGINE } from './cdk-project.ts';
import { install, run, snapshotRepository } from './host.ts';

const LICENCES = '/usr/share/common-licenses';
const root = realpathSync(mkdtempSync(join(tmpdir(), 'millrace package-')));
const [repository, clone] = [join(root, 'repository'), join(root, 'clone')];
const tool = (name: string) => join(CHECKOUT, 'node_modules/.bin', name);
let firstStart: ReturnType<typeof run>;
let tarball: string;
const projects = {} as Record<'git' | 'tarball' | 'init' | 'cdk', Promise<string>>;

beforeAll(async () => {
  const installInto = (name: string, source: string) =>
    install(writeFiles({ 'package.json': '{ "private": true }' }, join(root, name)), source);
  snapshotRepository(repository);
  projects.git = installInto('git', `git+${pathToFileURL(repository).href}`);

  run(root, 'git', 'clone', repository, clone);
  firstStart = run(clone, 'npm', 'start');
  run(clone, 'npm', 'pack', '--pack-destination', root);
  tarball = join(root, `millrace-${manifest.version}.tgz`);
  projects.tarball = installInto('tarball', tarball);

  run(await projects.tarball, 'node_modules/.bin/millrace', 'init', '../my project');
  projects.init = install(join(root, 'my project'));

  mkdirSync(join(root, 'shop'));
  run(join(root, 'shop'), tool('cdk'), 'init', '--language', 'typescript', '--generate-only', '--no-notices');
  projects.cdk = install(join(root, 'shop'), tarball, 'node@20');
});

afterAll(async () => {
  await Promise.allSettled(Object.values(projects));
  rmSync(root, { recursive: true, force: true });
});

function textsIn(folder: string): string[] {
  return readdirSync(folder).map((name) => readFileSync(join(folder, name), 'utf8'));
}

describe('npm start in a fresh clone', () => {
  const output = join(clone, 'out/word-count');

  test("streams the sample in Spark's format, and does the same again with no rebuild", () => {
    const words = textsIn(join(clone, 'examples/sample')).join(' ').toLowerCase().split(/\W+/).filter(Boolean);
    expect(firstStart.stdout.match(/^-{43}\nTime: \d+ ms\n-{43}\n\(the,\d+\)\n/gm)).toHaveLength(3);
    expect(firstStart.stderr).toContain(`are in ${output}`);
    const saved = savedCounts(output, 'totals');
    expect(saved.at(-1)).toEqual(countOf(words));

    const builtAt = () => statSync(join(clone, 'dist/cli/main.js')).mtimeMs;
    const before = builtAt();
    const timeless = ({ stdout }: { stdout: string }) => stdout.replace(/Time: \d+/g, '');
    expect(timeless(run(clone, 'npm', 'start'))).toBe(timeless(firstStart));
    expect(savedCounts(output, 'totals')).toEqual(saved);
    expect(builtAt()).toBe(before);
  });

  test('installs no development tool, and shows how far it has come', () => {
    expect(firstStart.stderr).toMatch(
      /^Installing what Millrace needs to run…\n( {2}\d+ packages, \d+ s.\n)+Building…\n/,
    );
    const installed = Object.keys(manifest.devDependencies).filter((name) =>
      existsSync(join(clone, 'node_modules', name)),
    );
    expect(installed).toEqual(['@types/node', 'typescript', 'uplot']);
    expect(run(clone, 'git', 'status', '--porcelain').stdout).toBe('');
  });

  test('builds the declarations that a full install does', () => {
    const declarations = (checkout: string) =>
      globSync('dist/**/*.d.ts', { cwd: checkout })
        .sort()
        .map((name) => [name, readFileSync(join(checkout, name), 'utf8')]);
    expect(declarations(clone)).toEqual(declarations(CHECKOUT));
  });

  test('counts a folder named from where the command was typed', () => {
    writeFiles({ 'my [notes]/a.txt': 'Étude, étude.\n', 'my [notes]/b.txt': 'coda' }, root);
    run(join(clone, 'examples'), 'npm', 'start', '--', '../../my [notes]');
    expect(savedCounts(output, 'totals').at(-1)).toEqual({ étude: 2, coda: 1 });
    expect(() => run(clone, 'npm', 'start', '--', 'nowhere')).toThrow(/nowhere does not exist\. Name one folder/);
  });
});

test('publint and attw find no fault', () => {
  expect(run(root, tool('publint'), 'run', tarball, '--strict').stdout).toContain('All good');
  expect(() => run(root, tool('attw'), tarball, '--no-definitely-typed')).not.toThrow();
});

const mainJob = (input: string) => `import { StreamingContext, seconds } from 'millrace';

const ssc = new StreamingContext({ name: 'word-count', batchInterval: seconds(5) });

ssc.textFileStream(${JSON.stringify(input)})
  .flatMap((line) => line.split(' '))
  .map((word) => [word, 1])
  .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' })
  .saveAsTextFiles('out/totals');

export default ssc;
`;

const READER = `import { openState } from 'millrace/state';

const state = await openState({ name: 'word-count', dataDir: 'restored' });
const words = [];
for await (const [word] of state.entries('totals')) words.push(word);
console.log(JSON.stringify((await state.getMany('totals', words)).map((count, i) => [words[i], count])));
await state.close();
`;

const SINKS = `export { dynamoDbSink, exactNumber } from 'millrace/dynamodb';
export { sqsSink } from 'millrace/sqs';
export { kafkaSink } from 'millrace/kafka';
`;

function realOrMadeText(): string {
  if (existsSync(LICENCES)) return LICENCES;
  const text = (step: number) => Array.from({ length: 5000 }, (_, i) => `w${(i * step) % 997}  (x${i % 7})\n`).join('');
  return writeFiles({ 'a.txt': text(3), 'b.txt': text(5) });
}

test.each(['tarball', 'git'] as const)("installed by %s, it runs the main job on the host's Node", async (way) => {
  const input = realOrMadeText();
  const project = writeFiles({ 'p.ts': mainJob(input) }, await projects[way]);
  const unwanted = ['node', 'aws-cdk-lib', 'constructs', '@platformatic/kafka'];
  expect(unwanted.filter((each) => existsSync(join(project, 'node_modules', each)))).toEqual([]);
  // Nor may a local run need the AWS SDK.
  rmSync(join(project, 'node_modules/@aws-sdk'), { recursive: true });

  const lines = textsIn(input).flatMap((text) => text.replace(/\r?\n$/, '').split(/\r?\n/));
  const expected = countOf(lines.flatMap((line) => line.split(' ')));
  const drain = () => run(project, 'node_modules/.bin/millrace', 'run', 'p.ts', '--drain');
  drain();
  const saved = savedCounts(join(project, 'out'), 'totals');
  expect(saved.at(-1)).toEqual(expected);
  expect(drain().stderr).toContain('There was no new input.');
  expect(savedCounts(join(project, 'out'), 'totals')).toEqual(saved);

  const millrace = (...args: string[]) => run(project, 'node_modules/.bin/millrace', ...args, 'p.ts');
  millrace('backup', '--to', 'backup');
  millrace('restore', '--from', 'backup', '--data-dir', 'restored');
  // A reader needs no bundler either.
  rmSync(join(project, 'node_modules/esbuild'), { recursive: true });
  writeFiles({ 'read.mjs': READER, 'sinks.mjs': SINKS }, project);
  // Nor does a sink load its client before it writes.
  run(project, 'node', 'sinks.mjs');
  expect(Object.fromEntries(JSON.parse(run(project, 'node', 'read.mjs').stdout))).toEqual(expected);
  console.log(`${lines.length} lines of ${input}, on Node ${run(project, 'node', '--version').stdout}`);
});

describe("the project of an installed package's init", () => {
  let project: string;
  beforeAll(async () => {
    project = await projects.init;
  });

  test('runs, on a copy of the package that it holds itself', () => {
    const { dependencies } = JSON.parse(readFileSync(join(project, 'package.json'), 'utf8'));
    expect(dependencies).toEqual({ millrace: `file:vendor/millrace-${manifest.version}.tgz` });
    expect(run(project, 'npm', 'start').stdout).toContain('(wheel,2)');
  });

  test('passes its test and its type check', () => {
    expect(run(project, 'npm', 'test').stdout).toMatch(/Tests +1 passed/);
    expect(() => run(project, 'npm', 'run', 'typecheck')).not.toThrow();
  });

  test('synthesises', () => {
    run(project, 'env', 'CDK_OUTDIR=cdk.out', 'node', 'cdk-app.js');
    const template = readFileSync(join(project, 'cdk.out/WordCount.template.json'), 'utf8');
    expect(template).toContain('AWS::Lambda::Function');
  });

  test('has declarations that a strict tsc checks whole, accepting the main job and refusing a mistake', () => {
    const check = (text: string) => {
      writeFiles(
        {
          'job.mts': `${text}\nexport { runBatches } from 'millrace/testing';\nexport { openState } from 'millrace/state';\n${SINKS}`,
        },
        project,
      );
      const flags = ['--ignoreConfig', '--strict', '--noEmit', '--module', 'nodenext', '--types', 'node'];
      run(project, 'node_modules/.bin/tsc', ...flags, 'job.mts');
    };
    expect(() => check(mainJob('incoming'))).not.toThrow();
    expect(() => check(mainJob('incoming').replace('[word, 1]', 'word'))).toThrow(/job\.mts\(\d+,\d+\): error TS/);
  });

  test("compiles the manual's source, which keeps the contract under node:test, and hides what is internal", () => {
    const page = readFileSync(join(CHECKOUT, 'docs/connectors.md'), 'utf8');
    const [source, itsTest] = [...page.matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code]) => code!) as [string, string];
    const imports = `import { auditLog } from './audit.mjs';\nimport { startAuditService } from './service.mjs';\n`;
    const verify = (text: string) => {
      const service = readFileSync(join(import.meta.dirname, 'audit-service.ts'), 'utf8');
      const check = imports + itsTest.replaceAll(/^declare .*/gm, '');
      writeFiles({ 'audit.mts': text, 'service.mts': service, 'check.mts': check }, project);
      run(
        project,
        'node_modules/.bin/tsc',
        '--ignoreConfig',
        '--strict',
        '--module',
        'nodenext',
        '--types',
        'node',
        'check.mts',
      );
      return run(project, 'node', '--test', '--test-reporter=tap', 'check.mjs').stdout;
    };
    expect(verify(source)).toContain('# pass 1');
    expect(() => verify(source.replace('await context.pause();', ''))).toThrow(
      'breaks the promise that read awaits pause',
    );
    expect(() => verify(source.replace('context.sourceId', 'context.ports.uniqueId()'))).toThrow(
      "'ports' does not exist",
    );
    expect(() => verify(source.replace('cursor: until', 'cursor: `${until}`'))).toThrow(
      /audit\.mts\(\d+,\d+\): error TS/,
    );
  });
});

describe('a stock cdk init project, on Node 20', () => {
  let project: string;
  /** With the project's own Node, which npm puts first on the path. */
  const npx = (...args: string[]) => run(project, 'npm', 'exec', '--no', '--', ...args);
  beforeAll(async () => {
    project = writeFiles({ ...CDK_PROJECT, 'one-engine.js': ONE_ENGINE }, await projects.cdk);
  });

  test('gets one engine from import and from require', () => {
    for (const runner of ['node', 'tsx']) expect(npx(runner, 'one-engine.js').stdout).toMatch(/^v20\./);
    expect(run(project, process.execPath, 'one-engine.js').stdout).toContain(process.version);
  });

  test.each([
    ['as it is made today', 'tsx', []],
    [
      'with ts-jest, ts-node and module: commonjs',
      'ts-node',
      ['typescript@5.6', 'ts-jest@29', 'ts-node@10', '@types/node@22.7'],
    ],
  ])('%s, passes its tests, compiles, runs a pipeline and synthesises', async (_, runner, tools) => {
    if (tools.length > 0) await install(writeFiles(EARLIER_SETTINGS, project), '--save-dev', ...tools);
    expect(run(project, 'npm', 'test').stderr).toMatch(/Tests: +4 passed, 4 total/);
    npx('tsc', '--noEmit');
    expect(npx(runner, 'bin/embedded.ts', `run-${runner}`).stdout).toContain('total 2');
    npx('env', `CDK_OUTDIR=cdk.out/${runner}`, runner, 'bin/shop.ts');
    expect(readFileSync(join(project, 'cdk.out', runner, 'ShopStack.template.json'), 'utf8')).toContain(
      'AWS::Lambda::Function',
    );
  });
});

describe('the programs of the first release', () => {
  let folder: string;
  const bin = (name: string) => join(folder, '../node_modules/.bin', name);
  beforeAll(async () => {
    folder = join(await projects.init, 'first-release');
    cpSync(join(CHECKOUT, 'test/fixtures/first-release'), folder, { recursive: true });
    // The example that reads Kafka into SQL needs it. Through a link, a later npm install would prune the original.
    const pglite = 'node_modules/@electric-sql/pglite';
    cpSync(join(CHECKOUT, pglite), join(folder, pglite), { recursive: true });
    return () => rmSync(folder, { recursive: true });
  });

  test('compile, pass their test and synthesise', () => {
    writeFiles({ 'tsconfig.json': '{ "extends": "../tsconfig.json", "include": ["."] }' }, folder);
    expect(run(folder, bin('tsc'), '--listFiles').stdout).toContain('examples/exactly-once-sql.ts');
    expect(run(folder, bin('vitest'), 'run', '--dir', '.').stdout).toMatch(/Tests +1 passed/);
    run(folder, 'env', 'CDK_OUTDIR=cdk.out', 'node', 'cdk-app.js');
    expect(readFileSync(join(folder, 'cdk.out/WordCount.template.json'), 'utf8')).toContain('PipelineTable');
  });

  test.each([
    ['pipeline.ts', { 'incoming/a': 'Mill mill' }, '(mill,2)'],
    ['examples/word-count.ts', { 'examples/sample/a': 'é É' }, '(é,2)'],
    ['examples/running-totals.ts', { 'incoming/a': 'ada,0.10\nada,0.20' }, '(ada,0.3)'],
    ['examples/sessions.ts', { 'incoming/a': 'ada /home\nada /logout' }, 'logout'],
    ['examples/block-list.ts', { 'incoming/a': 'ada hello\nbo spam', 'blocked.txt': 'bo' }, 'ada'],
    [
      'examples/clicks-and-impressions.ts',
      { 'incoming/impressions/a': '{"id":"1","ad":"flour"}', 'incoming/clicks/a': '{"impression":"1","user":"ada"}' },
      'flour',
    ],
  ])('%s runs', (program, input, printed) => {
    expect(run(writeFiles(input), bin('millrace'), 'run', join(folder, program), '--drain').stdout).toContain(printed);
  });
});

test("upgrade replaces a project's copy with another of the same version, and the state goes on", async () => {
  const project = await projects.init;
  expect(() => run(project, 'node_modules/.bin/millrace', 'upgrade', '.')).toThrow("the project's own copy");
  run(project, 'npm', 'start');
  writeFiles({ 'dist/newer.txt': 'newer' }, clone);
  run(clone, 'node', 'dist/cli/main.js', 'upgrade', '../my project');

  const [vendored, ...others] = readdirSync(join(project, 'vendor'));
  expect(others).toEqual([]);
  expect(readFileSync(join(project, 'node_modules/millrace/dist/newer.txt'), 'utf8')).toBe('newer');
  for (const name of ['package.json', 'package-lock.json']) {
    expect(readFileSync(join(project, name), 'utf8')).toContain(`"file:vendor/${vendored}"`);
  }
  expect(run(writeFiles({ 'incoming/more.txt': 'wheel' }, project), 'npm', 'start').stdout).toContain('(wheel,3)');
});

test('npm test after npm start installs the rest', () => {
  const { stdout, stderr } = run(clone, 'npm', 'test', '--', 'functions/ticks.test.ts');
  expect(stderr).toContain('development tools…');
  expect(stdout).toMatch(/Test Files +1 passed/);
});
