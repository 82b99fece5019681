import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { millrace, pipelineFile, writeFiles } from '../../support/command.ts';

test('cost prints an estimate by service, and leaves nothing behind', async () => {
  const body = `ssc.sqsStream({ id: 'in' }).map(({ word }) => (console.log(word), word.length)).saveAsTextFiles('out/x');`;
  const folder = writeFiles({ 'p.ts': pipelineFile(body, 'batchInterval: 10_000'), 'words.jsonl': '{"word":"a"}\n' });
  const cost = (...args: string[]) => millrace(folder, ['cost', 'p.ts', ...args]);
  const [idle, busy, missing, mistyped, twice] = await Promise.all([
    cost(),
    cost('--input', 'in=words.jsonl', '--json-records', '--rate', '0.1', '--json'),
    cost('--input', 'nothing.txt'),
    cost('--input', 'inn=words.jsonl'),
    cost('--input', 'in=words.jsonl', '--input', 'in=words.jsonl', '--json-records', '--rate', '1'),
  ]);
  expect(idle.stdout).toMatch(
    /^Estimate for "p" on AWS, idle, every 10 s: \$\d\.\d\d a month\n[^]*\nDynamoDB +\$0\.57\n/,
  );
  expect(idle.stdout).toContain('No bill has been seen');
  const report = JSON.parse(busy.stdout);
  expect(report).toMatchObject({ name: 'p', rate: 0.1, monthly: expect.any(Number) });
  // A month of two PUTs a batch, and one HEAD.
  expect(report.services[0]).toMatchObject({ service: 'S3', monthly: expect.closeTo(2.64 + 0.105, 1) });
  expect(missing).toMatchObject({ code: 1, stderr: expect.stringContaining('Cannot read the sample nothing.txt') });
  expect(mistyped).toMatchObject({ code: 1, stderr: expect.stringContaining('no source "inn". The ids: in.') });
  expect(twice.stderr).toContain('in is given two samples');
  expect(twice.stdout).toContain('at 1 record a second');
  expect(readdirSync(folder)).toEqual(['p.ts', 'words.jsonl']);
});
