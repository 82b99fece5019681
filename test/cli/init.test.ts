import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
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
