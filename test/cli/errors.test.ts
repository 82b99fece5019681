import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { CHECKOUT, millrace, pipelineFile, writeFiles } from '../support/command.ts';

const RUN = ['run', 'p.ts', '--drain', '--workers', '1'];

test.each([
  ['no output', pipelineFile('ssc.queueStream([]);'), /has no output.*End a stream with print\(\)/],
  ['no default export', 'export const ssc = 1;', /p\.ts has no default export.*`export default ssc;`/],
  ['a wrong default export', 'export default function make() {}', /is \[Function: make\], not a StreamingContext/],
  ['a syntax error', pipelineFile('const a = (1;'), /does not compile.*\n {2}p\.ts:3: Expected "\)"/],
  [
    'missing imports',
    pipelineFile("import './gone.ts';\nimport 'not-installed';\nimport 'millrace/spark';"),
    /p\.ts:3: .*"\.\/gone\.ts"\. Check the path.\n.*p\.ts:4: .*Install it.*\n.*p\.ts:5: There is no "millrace\/spark"/,
  ],
  [
    'a name that is not exported',
    pipelineFile("import { days } from 'millrace'; days(1);"),
    /^Error: Loading p\.ts failed: .*'millrace' does not provide an export named 'days'/,
  ],
  [
    'a computed import',
    pipelineFile("await import(['some', 'package'].join('-'));"),
    /"some-package".*by a literal name/,
  ],
  ['a bad interval', pipelineFile('', 'batchInterval: -5'), /batchInterval must be .* not -5\.\n +at .*p\.ts:2:\d+\n$/],
  ['a start of its own', pipelineFile('await ssc.start();'), /calls ssc\.start\(\).*Remove the call.*\n.*p\.ts:3:/],
  ['an await that never ends', pipelineFile('await new Promise(() => {});'), /can never settle/],
])('a pipeline file with %s gets a short message', async (_fault, text, message) => {
  const folder = writeFiles({ 'p.ts': text });

  const { code, stdout, stderr } = await millrace(folder, RUN);

  expect(stderr).toMatch(message);
  expect(stderr).not.toContain(CHECKOUT);
  expect(stderr.split('\n').length).toBeLessThan(6);
  expect({ code, stdout }).toEqual({ code: 1, stdout: '' });
  expect(readdirSync(folder)).toEqual(['p.ts']);
});

test.each([
  [['run', 'gone.ts'], /There is no file .*gone\.ts\. Check the path/],
  [['run', '.'], /\. is not a pipeline file\. Name a \.ts/],
  [['run', 'p.ts', '--workers', '0'], /--workers.*Give a whole number from 1/],
  [['rnu'], /Did you mean run\?/],
])('millrace %j is refused', async (args, message) => {
  expect(await millrace(writeFiles({}), args)).toEqual({ code: 1, stdout: '', stderr: expect.stringMatching(message) });
});

test("a callback's error shows only the user's frames, at their lines in the TypeScript", async () => {
  const folder = writeFiles({
    'p.ts': pipelineFile(
      "import { parse } from './lib #1 100%/parse.ts';\nssc.queueStream([['x']]).map((s) => parse(s)).print();",
    ),
    'lib #1 100%/parse.ts':
      'type Text = string;\n\nexport function parse(text: Text) {\n  throw new Error(`bad ${text}`);\n}',
  });

  const { code, stderr } = await millrace(folder, RUN);

  expect(code).toBe(1);
  expect(stderr).toContain("map failed on the record 'x': bad x");
  expect(stderr.split('\n').filter((line) => line.startsWith('    at '))).toEqual([
    `    at parse (${join(folder, 'lib #1 100%/parse.ts')}:4:9)`,
    `    at ${join(folder, 'p.ts')}:4:37`,
  ]);
});

test('--version and --help answer', async () => {
  const [version, help] = await Promise.all([millrace('.', ['--version']), millrace('.', ['run', '--help'])]);
  expect(version).toEqual({ code: 0, stdout: expect.stringMatching(/^\d+\.\d+\.\d+\n$/), stderr: '' });
  expect(help).toMatchObject({ code: 0, stdout: expect.stringContaining('Examples:\n  millrace run ') });
});
