/** A real `millrace run` that is killed with a batch open, and then run again. */
import { existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { eventually, millrace, pipelineFile, startMillrace, writeFiles } from './command.ts';
import { type Counts, savedCounts } from './outputs.ts';

interface Scenario {
  /** Code that declares `words`, a stream of strings. The run is killed when it meets the word `stall`. */
  source: string;
  /** The context's options. They should keep `stall` out of the first batch. */
  settings: string;
  env?: NodeJS.ProcessEnv;
  whileDown: () => Promise<void>;
}

/** Gives the counts that were saved before the kill, and those saved in all. */
export async function countAcrossKill({ source, settings, env, whileDown }: Scenario) {
  const body = `import { existsSync, writeFileSync } from 'node:fs';
    ${source}
    words
      .map((word) => {
        if (word === 'stall' && existsSync('armed')) {
          writeFileSync('stalled', '');
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
        }
        return word;
      })
      .countByValue()
      .saveAsTextFiles('counts');`;
  const folder = writeFiles({ 'p.ts': pipelineFile(body, settings), armed: '' });
  const run = startMillrace(folder, ['run', 'p.ts', '--workers', '1'], env);
  await eventually(() => expect(existsSync(join(folder, 'stalled')), run.stderr).toBe(true));
  await run.kill('SIGKILL');
  const before = sum(savedCounts(folder, 'counts'));

  await whileDown();
  rmSync(join(folder, 'armed'));
  const { code, stderr } = await millrace(folder, ['run', 'p.ts', '--workers', '2', '--drain'], env);
  expect(code, stderr).toBe(0);
  return { before, after: sum(savedCounts(folder, 'counts')) };
}

function sum(batches: Counts[]): Counts {
  const total: Counts = {};
  for (const [word, count] of batches.flatMap(Object.entries)) total[word] = (total[word] ?? 0) + count;
  return total;
}
