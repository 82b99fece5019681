import { execFileSync } from 'node:child_process';
import { appendFileSync, mkdirSync, readdirSync, renameSync, rmSync, statSync, symlinkSync } from 'node:fs';
import { truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { link } from 'node:fs/promises';
import { relative } from 'node:path';
import { expect, it, vi } from 'vitest';
import { bytes, collect, failure, listPaths, readText } from '../../test/contract/helpers.ts';
import { localPorts } from '../../test/contract/local.ts';
import { temporaryFolder } from '../../test/support/temporary-folder.ts';

vi.mock('node:fs/promises', async (original) => {
  const actual = await original<typeof import('node:fs/promises')>();
  return { ...actual, link: vi.fn(actual.link) };
});

async function setUp() {
  const warn = vi.fn();
  const ports = await localPorts({ log: { info() {}, warn, error() {} } });
  return { ...ports, warn, at: `${temporaryFolder()}/` };
}

it('lists files and links to files, and nothing else', async () => {
  const { objects, at } = await setUp();
  mkdirSync(`${at}below`);
  writeFileSync(`${at}below/file`, 'text');
  const links = { good: 'below/file', broken: 'none', self: 'self', 'below/up': '..', twin: 'below' };
  for (const [name, target] of Object.entries(links)) symlinkSync(target, at + name);
  execFileSync('mkfifo', [`${at}pipe`]);
  expect(await listPaths(objects, at, true)).toEqual([`${at}below/file`, `${at}good`]);
  await expect(readText(objects, `${at}pipe`)).rejects.toMatchObject({ reason: 'missing' });
  await objects.copy(`${at}good`, `${at}elsewhere/copy`);
  expect(await readText(objects, `${at}elsewhere/copy`)).toBe('text');
});

it('gives relative paths back as they were asked for', async () => {
  const { objects, at } = await setUp();
  const folder = `./${relative('.', at)}/`;
  await objects.put(`${folder}a`, bytes('x'));
  expect([await listPaths(objects, folder), readdirSync(at)]).toEqual([[`${folder}a`], ['a']]);
  expect(await listPaths(objects, '')).toContain('package.json');
});

it('lists on while files and folders vanish', async () => {
  const { objects, at } = await setUp();
  mkdirSync(`${at}in/below`, { recursive: true });
  for (let index = 0; index < 100; index++) writeFileSync(`${at}in/${index}`, '');
  let listed = 0;
  for await (const _ of objects.list(`${at}in/`, { recursive: true })) {
    if (listed++ === 0) rmSync(`${at}in`, { recursive: true });
  }
  expect(listed).toBeLessThan(100);
});

it.runIf(process.platform === 'linux')('warns once of a name that is not UTF-8', async () => {
  const { objects, at, warn } = await setUp();
  writeFileSync(Buffer.concat([bytes(at), Buffer.of(0xe9)]), '');
  expect([await listPaths(objects, at), await listPaths(objects, at)]).toEqual([[], []]);
  expect(warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('not valid UTF-8'));
});

it('notices a file replaced by one of the same size and time', async () => {
  const { objects, at } = await setUp();
  for (const name of ['a', 'b']) {
    writeFileSync(at + name, name);
    utimesSync(at + name, 1000, 1000);
  }
  const { version } = (await objects.stat(`${at}a`))!;
  renameSync(`${at}b`, `${at}a`);
  await expect(readText(objects, `${at}a`, { version })).rejects.toMatchObject({ reason: 'changed' });
});

it.each([
  ['grows', (file: string) => appendFileSync(file, 'b')],
  ['shrinks', (file: string) => truncateSync(file, 10)],
  ['is written over', (file: string) => writeFileSync(file, 'b'.repeat(3_000_000), { flag: 'r+' })],
])('gives no later byte of a file that %s during a read', async (_, change) => {
  const { objects, at } = await setUp();
  writeFileSync(`${at}a`, 'a'.repeat(3_000_000));
  utimesSync(`${at}a`, 1000, 1000);
  const chunks: Uint8Array[] = [];
  const read = async () => {
    const { version } = (await objects.stat(`${at}a`))!;
    for await (const chunk of objects.read(`${at}a`, { version })) if (chunks.push(chunk) === 1) change(`${at}a`);
  };
  await expect(read()).rejects.toMatchObject({ reason: 'changed' });
  expect(Buffer.concat(chunks).includes('b')).toBe(false);
});

it('copies by link, and by content across devices, leaving no temporary', async () => {
  const { objects, at } = await setUp();
  await objects.put(`${at}a`, bytes('text'));
  await objects.copy(`${at}a`, `${at}linked`);
  await objects.copy(`${at}a`, `${at}linked`);
  vi.mocked(link).mockRejectedValueOnce(Object.assign(new Error('cross-device link'), { code: 'EXDEV' }));
  await objects.copy(`${at}a`, `${at}copied`);
  expect([statSync(`${at}linked`).nlink, statSync(`${at}copied`).nlink]).toEqual([2, 1]);
  expect(await readText(objects, `${at}copied`)).toBe('text');
  expect(readdirSync(at).sort()).toEqual(['a', 'copied', 'linked']);
});

it('never sweeps away a file that is still being written', async () => {
  const { objects, storageRoot, recover } = await setUp();
  const writer = objects.create(`${storageRoot}blobs/a`);
  await writer.write(bytes('text'));
  await collect(objects.list(`${storageRoot}blobs/`));
  await recover();
  await writer.close();
  expect(await readText(objects, `${storageRoot}blobs/a`)).toBe('text');
});

it('explains a path that cannot be written', async () => {
  const { objects, at } = await setUp();
  await objects.put(`${at}folder/file`, bytes('x'));
  await expect(objects.put(`${at}folder`, bytes('x'))).rejects.toMatchObject(failure('storage', 'a folder stands'));
  await expect(objects.copy(`${at}folder/file`, `${at}folder/file/a`)).rejects.toMatchObject(
    failure('storage', 'a file stands'),
  );
  await expect(objects.put('hdfs://cluster/a', bytes('x'))).rejects.toMatchObject(failure('usage', 'not supported'));
  expect(readdirSync(at)).toEqual(['folder']);
});
