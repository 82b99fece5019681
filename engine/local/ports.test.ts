import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { chmodSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { open } from 'lmdb';
import { expect, it, onTestFinished } from 'vitest';
import { scriptOn, startChild } from '../../test/contract/child.ts';
import { bytes, collect, failure, readText, receiveAll } from '../../test/contract/helpers.ts';
import { localPorts } from '../../test/contract/local.ts';
import { temporaryFolder } from '../../test/support/temporary-folder.ts';
import { BlobWriter } from '../storage/blob-writer.ts';
import { readBlob } from '../storage/blobs.ts';
import { blobHome, blobKey } from '../storage/names.ts';
import { diskFailure } from './disk-errors.ts';

const key = { space: 'a', name: 'b' };
const urlOf = (dataDir: string, code: string) => `data:text/javascript,${encodeURIComponent(scriptOn(dataDir, code))}`;
const startWorker = (dataDir: string, code: string) => new Worker(new URL(urlOf(dataDir, code)));

it('keeps what was written before a kill, and recovers what was in hand', async () => {
  const [dataDir, output] = [temporaryFolder(), temporaryFolder()];
  const child = startChild(
    dataDir,
    `const { table, objects, queue, storageRoot } = await open();
    await objects.put(storageRoot + 'blobs/whole', Buffer.from('whole'));
    for (const folder of [storageRoot + 'blobs', storageRoot + 'blocks/a', ${JSON.stringify(output)}]) {
      await (globalThis[folder] = objects.create(folder + '/half')).write(Buffer.from('half'));
    }
    await queue('a').send(['1', '2😀', '3']);
    await queue('a').receive({ max: 2, hideFor: 1e9 });
    for (let count = 1; ; count++) {
      await table.put({ space: 'a', name: 'b' }, Buffer.alloc(9000, count));
      if (count === 5) console.log('written');
    }`,
  );
  await child.nextLine();
  await child.kill();
  const ports = await localPorts({ dataDir });
  const { objects, storageRoot } = ports;
  const { value } = (await ports.table.get(key))!;
  expect([value.length, new Set(value).size]).toEqual([9000, 1]);

  expect(await collect(objects.list(`${storageRoot}blobs/`))).toMatchObject([{ size: 5 }]);
  expect(readdirSync(`${storageRoot}blobs`)).toEqual(['whole']);
  expect(readdirSync(output)).toHaveLength(1);
  await objects.copy(`${storageRoot}blobs/whole`, join(output, 'half'));
  expect(readdirSync(output)).toEqual(['half']);

  expect(await ports.queue('a').depth()).toBe(1);
  await ports.recover();
  expect((await receiveAll(ports.queue('a'), 3)).map(({ body }) => body)).toEqual(['1', '2😀', '3']);
  expect(readdirSync(`${storageRoot}blocks/a`)).toEqual([]);
});

it('loses no swap and no message between threads and processes', async () => {
  const { table, queue, dataDir } = await localPorts();
  const code = `const ports = await open();
    const key = { space: 'a', name: 'b' };
    for (let done = 0; done < 30; ) {
      const tag = (await ports.table.get(key))?.tag;
      if (!(await ports.table.swap(key, { tag: String(Number(tag ?? 0) + 1), value: Buffer.of() }, tag))) continue;
      await ports.queue('a').send([String(++done)]);
    }
    await ports.close();`;
  startChild(dataDir, code);
  const exits = [1, 2].map(() => once(startWorker(dataDir, code), 'exit'));
  const ids = new Set<string>();
  while (ids.size < 90) {
    const messages = await queue('a').receive({ max: 7, hideFor: 1e6, wait: 50_000 });
    expect(messages).not.toEqual([]);
    for (const { id } of messages) ids.add(id);
  }
  expect(await Promise.all(exits)).toEqual([[0], [0]]);
  expect((await table.get(key))!.tag).toBe('90');
});

it('goes on when threads are terminated while they put', async () => {
  const { table, dataDir } = await localPorts();
  const code = `const { parentPort } = await import('node:worker_threads');
    const { table } = await open();
    for (;;) parentPort.postMessage(await table.put({ space: 'a', name: 'b' }, Buffer.from('put')));`;
  const workers = [1, 2, 3].map(() => startWorker(dataDir, code));
  await Promise.all(workers.map((worker) => once(worker, 'message')));
  await Promise.all(workers.map((worker) => worker.terminate()));
  await table.put({ ...key, name: 'c' }, bytes('later'));
  expect((await collect(table.list('a'))).map(({ value }) => value)).toEqual([bytes('put'), bytes('later')]);
});

it('creates nothing when read-only, and sees a pipeline that starts later', async () => {
  const dataDir = join(temporaryFolder(), 'none');
  const { table, objects, queue, storageRoot } = await localPorts({ dataDir, readOnly: true });
  expect([await table.get(key), await collect(table.list('a')), await queue('a').depth()]).toEqual([undefined, [], 0]);
  const writes = [
    () => table.put(key, bytes('x')),
    () => objects.put(`${storageRoot}a`, bytes('x')),
    () => queue('a').send(['x']),
  ];
  for (const write of writes) await expect(write()).rejects.toThrow('for reading only');
  expect(existsSync(dataDir)).toBe(false);

  const writer = await localPorts({ dataDir });
  for (const text of ['first', 'second']) {
    await writer.table.put(key, bytes(text));
    expect(await table.get(key)).toEqual({ value: bytes(text) });
  }
  await writer.close();
  expect(await table.get(key)).toEqual({ value: bytes('second') });
  await expect(writer.table.get(key)).rejects.toThrow('has been closed');
});

it.each(['main', 'worker'])('survives a disk that takes no more, in a %s thread', async (thread) => {
  const dataDir = temporaryFolder();
  const code = `const { table, objects, queue, storageRoot } = await open();
    const key = { space: 'a', name: 'b' };
    const large = Buffer.alloc(1_000_000, 'x');
    const writes = (bytes) => [
      () => table.put(key, bytes),
      () => objects.put(storageRoot + 'files/a', bytes),
      () => queue('a').send([bytes.toString()]),
    ];
    for (const write of writes(Buffer.from('old'))) await write();
    for (const write of writes(large)) await write().catch((error) => console.log(error.kind, error.message));`;
  const inWorker = `new (await import('node:worker_threads')).Worker(new URL(${JSON.stringify(urlOf(dataDir, code))}));`;
  const child = startChild(dataDir, thread === 'main' ? code : inWorker, [
    'sh',
    '-c',
    'ulimit -f 500 && exec "$@"',
    'sh',
  ]);
  for (let count = 0; count < 3; count++) {
    expect(await child.nextLine()).toMatch(/^storage Cannot write .*(disk is full|largest size allowed)/);
  }
  const { table, objects, queue, storageRoot } = await localPorts({ dataDir });
  expect(await table.get(key)).toEqual({ value: bytes('old') });
  expect(await readText(objects, `${storageRoot}files/a`)).toBe('old');
  expect(readdirSync(`${storageRoot}files`)).toEqual(['a']);
  expect(await queue('a').depth()).toBe(1);
});

it.each([
  [{ code: 'ENOSPC' }, 'the disk is full'],
  [{ code: constants.errno.ENOSPC }, 'the disk is full'],
  [{ code: -30792 }, 'the disk is full'],
  [{ code: constants.errno.EDQUOT }, 'the disk quota is used up'],
  [{ code: 'Unknown system error', errno: -constants.errno.EDQUOT }, 'the disk quota is used up'],
  [{ code: 'EACCES' }, 'permission is denied'],
  [{ code: constants.errno.EACCES }, 'permission is denied'],
])('explains the error %o', (error, message) => {
  expect(diskFailure('write x', error)).toMatchObject(failure('storage', `Cannot write x: ${message}.`));
});

it('explains what it has no permission for', async () => {
  const { dataDir, storageRoot } = await localPorts();
  const child = startChild(
    dataDir,
    `const { objects } = await open();
    const { chmodSync } = await import('node:fs');
    // Nothing is denied to root.
    if (process.getuid() === 0) process.setuid(65534);
    else chmodSync(dataDir, 0);
    const calls = [open, lock, () => objects.put(dataDir + '/a', Buffer.of()), () => objects.list(dataDir + '/').next()];
    for (const call of calls) await call().catch((error) => console.log(error.kind, error.message));`,
  );
  onTestFinished(() => chmodSync(dataDir, 0o700));
  const opening = `storage Cannot open ${storageRoot}database`;
  for (const start of [opening, opening, `storage Cannot write ${dataDir}/a`, `input Cannot list ${dataDir}`]) {
    expect(await child.nextLine()).toContain(`${start}: permission is denied.`);
  }
});

it('explains a data directory that is a file', async () => {
  const dataDir = join(temporaryFolder(), 'file');
  writeFileSync(dataDir, '');
  await expect(localPorts({ dataDir })).rejects.toMatchObject(failure('storage', 'a file stands where a folder'));
});

it('refuses a database that is newer or damaged', async () => {
  const { dataDir, storageRoot, close } = await localPorts();
  await close();
  const store = open({
    path: `${storageRoot}database`,
    encoding: 'binary',
    keyEncoding: 'binary',
    overlappingSync: false,
  });
  store.putSync(Buffer.of(1), Buffer.of(2));
  await store.close();
  await expect(localPorts({ dataDir })).rejects.toMatchObject(failure('storage', 'Upgrade Millrace'));
  const whole = readFileSync(`${storageRoot}database/data.mdb`);
  const halves = [whole.subarray(0, whole.length / 2), whole.subarray(0, 100), Buffer.alloc(0)];
  for (const content of [...halves, Buffer.alloc(50_000, 'garbage')]) {
    writeFileSync(`${storageRoot}database/data.mdb`, content);
    await expect(localPorts({ dataDir })).rejects.toMatchObject(failure('storage', 'it is damaged'));
  }
});

it('does not load the AWS SDK for files', async () => {
  const child = startChild(
    temporaryFolder(),
    `const { objects, storageRoot } = await open();
    const { cache } = (await import('node:module')).createRequire(dataDir + '/');
    const hasSdk = () => Object.keys(cache).some((path) => path.includes('@aws-sdk'));
    await objects.put(storageRoot + 'a', Buffer.of());
    const before = hasSdk();
    await objects.stat('s3://bucket/');
    console.log(JSON.stringify([before, hasSdk()]));`,
  );
  expect(await child.nextLine()).toBe('[false,true]');
});

it("writes a scheduler's blobs with its next swap, and reads them itself before that", async () => {
  const dataDir = temporaryFolder();
  const [scheduler, other] = [await localPorts({ dataDir, defersBlobs: true }), await localPorts({ dataDir })];
  const blobs = Array.from({ length: 100 }, (_, i) => blobKey(`t1-a-${i}`));
  const found = ({ table }) => Promise.all(blobs.map(async (blob) => (await table.get(blob))?.value[0]));
  for (const [i, blob] of blobs.entries()) await scheduler.table.put(blob, Buffer.of(i));
  expect(await found(scheduler)).toEqual([...blobs.keys()]);
  expect((await found(other))[0]).toBeUndefined();
  await scheduler.table.swap(key, { value: Buffer.of(1), tag: 'a' }, undefined);
  expect(await found(other)).toEqual([...blobs.keys()]);

  await scheduler.table.put(blobKey('t2-a-0'), Buffer.of(1));
  await scheduler.table.delete([blobKey('t2-a-0')]);
  expect(await scheduler.table.get(blobKey('t2-a-0'))).toBeUndefined();
});

it("keeps a scheduler's blob of some KB in the table, and a task's in a file", async () => {
  const dataDir = temporaryFolder();
  const [scheduler, task] = [await localPorts({ dataDir, defersBlobs: true }), await localPorts({ dataDir })];
  const noise = randomBytes(12_000);
  const write = async (ports) => {
    const blobs = new BlobWriter(ports, 1);
    const ref = blobs.add(noise);
    await blobs.flush();
    return ref;
  };
  const refs = [await write(scheduler), await write(task)];
  await scheduler.table.swap(key, { value: Buffer.of(1), tag: 'a' }, undefined);

  expect(refs.map(({ blob }) => blobHome(blob))).toEqual(['table', 'objects']);
  for (const ref of refs) expect(noise.equals(await readBlob(task, ref))).toBe(true);
});
