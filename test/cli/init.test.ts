import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { upgrade } from '../../cli/commands/upgrade.ts';
import { millrace, writeFiles } from '../support/command.ts';

// That the project installs and runs is shown by `npm run test:package`.
test('init overwrites nothing, and then writes nothing', async () => {
  const folder = writeFiles({ 'mine/pipeline.ts': 'precious' });

  const { code, stderr } = await millrace(folder, ['init', 'mine']);

  expect(code).toBe(1);
  expect(stderr).toMatch(/mine already has pipeline\.ts, so nothing was written\. Name a new folder\.\n$/);
  expect(readdirSync(join(folder, 'mine'))).toEqual(['pipeline.ts']);
  expect(readFileSync(join(folder, 'mine/pipeline.ts'), 'utf8')).toBe('precious');
});

test('init refuses a file in place of a folder', async () => {
  expect(await millrace(writeFiles({ mine: '' }), ['init', 'mine'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('a file stands where a folder should be'),
  });
});

test.each([
  [{ 'other.txt': '' }, 'Name a folder that `millrace init` made'],
  [{ 'package.json': '{ "dependencies": { "millrace": "file:../mine.tgz" } }' }, 'with the newer tarball or git URL'],
])('upgrade leaves alone a folder with %o', (files, remedy) => {
  const folder = writeFiles(files);
  expect(() => upgrade(folder)).toThrow(remedy);
  expect(readdirSync(folder)).toEqual(Object.keys(files));
});
