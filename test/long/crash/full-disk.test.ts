import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { MILLRACE, millrace, type Outcome, Started, writeFiles } from '../../support/command.ts';
import { checkExact, checkVisible, PIPELINE } from './ledger.ts';

const DRAIN = ['run', 'p.ts', '--drain', '--workers', '2'];

/** Lines that do not compress, each with a key of its own, so that state and outputs both need room. */
function newLines(name: string, count: number): string[] {
  return Array.from({ length: count }, (_, i) => `${createHash('sha256').update(`${name}${i}`).digest('hex')} ${i}`);
}

function mountSmallDisk(path: string): boolean {
  if (spawnSync('mount', ['-t', 'tmpfs', '-o', 'size=32m', 'tmpfs', path]).status !== 0) return false;
  onTestFinished(() => void spawnSync('umount', [path]));
  return true;
}

async function drainOnFullDisk(folder: string, freeKb: number): Promise<Outcome> {
  const ballast = join(folder, 'disk/ballast');
  const { bavail, bsize } = statfsSync(join(folder, 'disk'));
  writeFileSync(ballast, Buffer.alloc(bavail * bsize - freeKb * 1024));
  return millrace(folder, DRAIN).finally(() => rmSync(ballast));
}

function drainWithFileLimit(cwd: string, limitKb: number): Promise<Outcome> {
  const script = `ulimit -f ${limitKb} && exec "$@"`;
  return new Started('bash', ['-c', script, 'bash', process.execPath, MILLRACE, ...DRAIN], { cwd }).ended;
}

// The limit is tried everywhere, so that the way out for hosts that cannot mount is known to work.
test.each(['a small disk', 'a file size limit'])('%s halts the run with a message, and loses nothing', async (kind) => {
  const folder = writeFiles({ 'p.ts': PIPELINE, 'disk/.keep': '' });
  const isMounted = kind === 'a small disk' && mountSmallDisk(join(folder, 'disk'));
  if (kind === 'a small disk' && !isMounted) console.log('No tmpfs can be mounted here: a file size limit stands in.');
  const sent: string[] = [];
  let visible = new Map<string, string>();

  // The first meets a data directory that is yet to be made, and each of the others a later step of the batch.
  for (const freeKb of isMounted ? [16, 0, 64, 700, 2000, 4000] : [16, 64, 300]) {
    const lines = newLines(`${freeKb}/`, freeKb > 64 ? 20_000 : 5000);
    sent.push(...lines);
    writeFiles({ [`in/${freeKb}.txt`]: lines.join('\n') }, folder);

    const { code, stderr } = await (isMounted ? drainOnFullDisk : drainWithFileLimit)(folder, freeKb);

    expect(code, `with ${freeKb} KB: ${stderr}`).toBe(1);
    expect(stderr).toMatch(/^Error: Cannot .*(disk is full.*Free some space|largest size allowed).*\n$/m);
    expect(stderr).not.toMatch(/^\s+at /m);
    visible = await checkVisible(folder, visible);
    expect(await millrace(folder, DRAIN)).toMatchObject({ code: 0 });
  }

  await checkVisible(folder, visible);
  await checkExact(folder, sent);
});
