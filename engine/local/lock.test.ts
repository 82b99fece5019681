import { execFileSync } from 'node:child_process';
import { readdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { startChild } from '../../test/contract/child.ts';
import { bytes, failure } from '../../test/contract/helpers.ts';
import { localPorts } from '../../test/contract/local.ts';
import { temporaryFolder } from '../../test/support/temporary-folder.ts';
import { isLocked, lockDataDirectory } from './lock.ts';
import { openLocalPorts } from './ports.ts';

const lock = (dataDir: string) => lockDataDirectory(dataDir, 'test');
const isFree = (dataDir: string) => lock(dataDir).then((held) => held.release().then(() => true));

it('refuses a second holder by any name of the directory, until it is released', async () => {
  const dataDir = temporaryFolder();
  const alias = join(temporaryFolder(), 'alias');
  symlinkSync(dataDir, alias);
  const held = await lock(dataDir);
  await expect(lock(dataDir)).rejects.toMatchObject(
    failure('usage', `${dataDir} (process ${process.pid}). Stop that run`),
  );
  await expect(lock(alias)).rejects.toMatchObject(failure('usage', 'already running'));
  await (await lockDataDirectory(dataDir, 'another')).release();
  await held.release();
  await held.release();
  expect(await isFree(dataDir)).toBe(true);
});

it('goes to exactly one of those who race for it after a kill, on a long path', async () => {
  const dataDir = join(temporaryFolder(), 'é'.repeat(100), 'b'.repeat(200));
  const child = startChild(dataDir, `await lock(); console.log('held'); stay();`);
  await child.nextLine();
  await expect(lock(dataDir)).rejects.toThrow(`process ${child.pid}`);
  await child.kill();
  const results = await Promise.allSettled(Array.from({ length: 8 }, () => lock(dataDir)));
  const winners = results.filter((result) => result.status === 'fulfilled');
  expect(winners).toHaveLength(1);
  await winners[0]!.value.release();
  expect(readdirSync(join(dataDir, 'test'))).toEqual(['database']);
});

it('goes to exactly one of the processes that race for a new directory', async () => {
  const dataDir = join(temporaryFolder(), 'new');
  const code = `console.log(await lock().then(() => 'held', (error) => error.kind)); stay();`;
  const lines = await Promise.all([1, 2, 3].map(() => startChild(dataDir, code).nextLine()));
  expect(lines.sort()).toEqual(['held', 'usage', 'usage']);
});

it('is free when a living process has the id of a dead holder', async () => {
  const { table, dataDir } = await localPorts();
  await table.swap({ space: 'lock', name: 'holder' }, { tag: 'dead', value: bytes(String(process.pid)) }, undefined);
  expect(await isFree(dataDir)).toBe(true);
});

it('is free in a copy of a locked directory', async () => {
  const [dataDir, copy] = [temporaryFolder(), temporaryFolder()];
  const held = await lock(dataDir);
  execFileSync('cp', ['-R', join(dataDir, 'test'), copy]);
  expect(await isFree(copy)).toBe(true);
  await held.release();
});

it('tells a reader whether the directory is held', async () => {
  const dataDir = temporaryFolder();
  const reader = await openLocalPorts({ dataDir, pipeline: 'test', log: console, readOnly: true });
  const isHeld = () => isLocked(dataDir, 'test', reader.table);
  expect(await isHeld()).toBe(false);
  const held = await lock(dataDir);
  expect(await isHeld()).toBe(true);
  await held.release();
  expect(await isHeld()).toBe(false);
  await reader.close();
});
