import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { eventually, millrace, pipelineFile, startMillrace, writeFiles } from '../support/command.ts';
import { parseCounts, savedCounts } from '../support/outputs.ts';

const RUN = ['run', 'p.ts', '--workers', '1'];
const DRAIN = [...RUN, '--drain'];
const TOTALS = `.flatMap((line) => line.split(' ')).map((word) => [word, 1])
  .updateStateByKey((ones, total = 0) => total + ones.length)`;

/** Its batch says that it has begun, and then waits for a file named `go`. */
function gatedProject() {
  return writeFiles({
    'in/1.txt': 'a b a\n',
    'p.ts': pipelineFile(`import { existsSync } from 'node:fs';
      const totals = ssc.textFileStream('in')${TOTALS};
      totals.saveAsTextFiles('totals');
      totals.foreachRDD(() => {
        console.log('begun');
        while (!existsSync('go')) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      });`),
  });
}

test('a drain counts what is there, and a second adds nothing', async () => {
  const folder = writeFiles({
    'in/1.txt': 'a b\na\n',
    'p.ts': pipelineFile(`ssc.checkpoint('kept');
      const totals = ssc.textFileStream('in')${TOTALS};
      totals.print();
      totals.saveAsTextFiles('totals');`),
  });

  const first = await millrace(folder, DRAIN);
  expect(first.code).toBe(0);
  expect(first.stdout).toMatch(/^-{43}\nTime: \d+ ms\n-{43}\n(\(.*\)\n){2}\n$/);
  expect(first.stderr).toBe(`Output files go to ${folder}/totals-<batch time>/\nDrained 2 records in 1 batch.\n`);

  const second = await millrace(folder, DRAIN);
  expect(second).toEqual({ code: 0, stdout: '', stderr: expect.stringContaining('There was no new input.') });
  expect(savedCounts(folder, 'totals')).toEqual([{ a: 2, b: 1 }]);
  expect(['kept', '.millrace'].map((name) => existsSync(join(folder, name)))).toEqual([true, false]);

  const afresh = await millrace(folder, [...DRAIN, '--data-dir', 'other']);
  expect(parseCounts(afresh.stdout)).toEqual({ a: 2, b: 1 });
});

test('a drain tells of dead letters, and of windows that are not yet due', async () => {
  const folder = writeFiles({
    'p.ts': pipelineFile(
      `const numbers = ssc.queueStream([['1', '{']]).map((text) => JSON.parse(text));
      numbers.window(1e13, 1e13, { id: 'slow' }).print();
      numbers.window(1000, 100, { id: 'fast' }).print();`,
      "batchInterval: 100, onRecordError: 'dead-letter'",
    ),
  });

  const { stderr } = await millrace(folder, DRAIN);

  const letters = join(folder, '.millrace/p/dead-letters/');
  expect(stderr.split('\n')).toEqual([
    `Warning: Some records failed. They are kept, with their errors, in ${letters}`,
    expect.stringMatching(/^Drained 2 records in \d+ batch(es)?, with 1 dead letter\.$/),
    expect.stringContaining('The window slow still holds data that is not due until 2286-11-20T17:46:40.000Z.'),
    '',
  ]);
  expect(readdirSync(letters)).toHaveLength(1);
});

test('SIGTERM finishes the batch in hand, and meanwhile a second run is refused', async () => {
  const folder = gatedProject();
  const run = startMillrace(folder, RUN);
  await run.shows('stdout', 'begun');

  expect(await millrace(folder, RUN)).toEqual({
    code: 1,
    stdout: '',
    stderr: expect.stringMatching(/^Error: Pipeline p is already running .* Stop that run, .*--data-dir\.\n$/),
  });
  void run.kill('SIGTERM');
  await run.shows('stderr', 'Finishing the batch in hand');
  writeFiles({ go: '' }, folder);

  expect(await run.ended).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('Stopped after 1 record in 1 batch'),
  });
  expect(savedCounts(folder, 'totals')).toEqual([{ a: 2, b: 1 }]);
});

test('a second Ctrl-C abandons the batch, and the next run does it', async () => {
  const folder = gatedProject();
  const run = startMillrace(folder, RUN);
  await run.shows('stdout', 'begun');

  void run.kill('SIGINT');
  await run.shows('stderr', 'Finishing');
  // A signal that follows at once is taken for an echo of the first.
  await new Promise((resolve) => setTimeout(resolve, 300));

  expect(await run.kill('SIGINT')).toMatchObject({ code: 130, stderr: expect.stringContaining('Abandoning') });
  expect(savedCounts(folder, 'totals')).toEqual([]);
  await millrace(writeFiles({ go: '' }, folder), DRAIN);
  expect(savedCounts(folder, 'totals')).toEqual([{ a: 2, b: 1 }]);
});

test("a restart after kill -9 does not sit out the dead run's lease", async () => {
  const folder = gatedProject();
  const run = startMillrace(folder, RUN);
  await run.shows('stdout', 'begun');
  await run.kill('SIGKILL');

  // With its clock stopped, a run that waited for the lease to pass would never end.
  writeFiles({ go: '', 'freeze.cjs': `Date.now = () => ${Date.now()};` }, folder);
  const { code } = await millrace(folder, DRAIN, { NODE_OPTIONS: '--require ./freeze.cjs' });

  expect(code).toBe(0);
  expect(savedCounts(folder, 'totals')).toEqual([{ a: 2, b: 1 }]);
});

test('a run whose reader goes away ends quietly', async () => {
  const folder = writeFiles({ 'p.ts': pipelineFile('ssc.queueStream([[1]]).print();') });
  const run = startMillrace(folder, RUN);
  await eventually(() => expect(run.stdout).toContain('Time:'));

  run.child.stdout.destroy();

  expect(await run.ended).toMatchObject({ code: 0, stderr: expect.stringMatching(/^Running "p" .*\n$/) });
});
