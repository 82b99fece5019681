import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test, vi } from 'vitest';
import type { FileStreamOptions, StreamingContext } from '../engine/index.ts';
import { FileRig } from './support/file-rig.ts';
import { temporaryFolder } from './support/temporary-folder.ts';

const DAY = 24 * 60 * 60 * 1000;

async function setUp(
  files: Record<string, string | Buffer> = {},
  options: Partial<FileStreamOptions> = {},
  settings = {},
) {
  const root = temporaryFolder();
  const rig = await FileRig.onDisk();
  const at = (name: string) => join(root, 'in', name);
  const write = (name: string, content: string | Buffer) => {
    fs.mkdirSync(dirname(at(name)), { recursive: true });
    fs.writeFileSync(at(name), content);
  };
  /** As if a writer were at it now, on the pipeline's clock. */
  const append = (name: string, content: string | Buffer) => {
    fs.appendFileSync(at(name), content);
    const now = new Date(rig.harness.clock.now() + 1000);
    fs.utimesSync(at(name), now, now);
  };
  const restart = (more = {}, path = '') =>
    rig.start((ssc) => ssc.fileStream(at(path), { format: 'text', ...options, ...more }), settings);
  fs.mkdirSync(at(''));
  for (const [name, content] of Object.entries(files)) write(name, content);
  await restart();
  return { rig, at, write, append, restart };
}

async function readPath(path: string, names: string[]) {
  const root = temporaryFolder();
  const rig = await FileRig.onDisk();
  for (const name of names) await rig.put(join(root, name), name);
  return (await rig.start((ssc) => ssc.textFileStream(join(root, path)))).tick();
}

describe('which files are read', () => {
  const names = [
    'a.txt',
    'b (1).log',
    'date=1/two words+more.txt',
    'date=2/x/c.txt',
    'date=2/_SUCCESS',
    '.git/d',
    '_e',
  ];

  test.each([
    ['', names.slice(0, 4)],
    ['a.txt', ['a.txt']],
    ['*.txt', ['a.txt']],
    ['**/*.txt', ['a.txt', 'date=1/two words+more.txt', 'date=2/x/c.txt']],
    ['date=*', ['date=1/two words+more.txt', 'date=2/x/c.txt']],
    ['*/two words+*', ['date=1/two words+more.txt']],
    ['* (1).*', ['b (1).log']],
    ['{a.txt,date=2/x}', ['a.txt', 'date=2/x/c.txt']],
    ['date=[!1]/*/*', ['date=2/x/c.txt']],
    ['.git', ['.git/d']],
  ])('by the path %j', async (path, expected) => {
    expect(await readPath(path, names)).toEqual(expected);
  });

  test('a folder with brackets in its name', async () => {
    expect(await readPath('logs [old]', ['logs [old]/a', 'b'])).toEqual(['logs [old]/a']);
  });

  test('a link to a file counts as cat would count it', async () => {
    const { rig, at } = await setUp({ a: 'one\n' });
    fs.symlinkSync('a', at('b'));
    fs.symlinkSync('nowhere', at('c'));
    expect(await rig.tick()).toEqual(['one', 'one']);
  });

  test('a day-old file that is moved in is read once, also across a restart', async () => {
    const { rig, at, write, restart } = await setUp({ new: 'new\n' });
    await rig.tick();
    write('../old', 'old\n');
    fs.utimesSync(at('../old'), new Date(Date.now() - DAY), new Date(Date.now() - DAY));
    fs.renameSync(at('../old'), at('old'));
    expect([await rig.tick(), await rig.tick()]).toEqual([['old'], []]);
    await restart();
    expect(await rig.tick()).toEqual([]);
    expect(rig.warnings).toEqual([]);
  });

  test('newFilesOnly skips only what was there at the very first start', async () => {
    const { rig, write, restart } = await setUp({ a: 'before\n' }, { newFilesOnly: true });
    write('b', 'before the first batch\n');
    expect(await rig.tick()).toEqual(['before the first batch']);
    write('c', 'while stopped\n');
    await restart();
    expect(await rig.tick()).toEqual(['while stopped']);
  });

  test('a missing folder is waited for with one warning, and fails a drain', async () => {
    const { rig, at, write } = await setUp();
    fs.rmdirSync(at(''));
    expect([await rig.tick(), await rig.tick()]).toEqual([[], []]);
    expect(rig.warnings).toEqual([expect.stringMatching(/\/in does not exist yet/)]);
    await expect(rig.tick({ drain: true })).rejects.toThrow(/\/in: there is no such file or folder/);
    write('a', 'late\n');
    expect(await rig.tick()).toEqual(['late']);
  });

  test('textFile joins a stream to files as they are now, and names a path with none', async () => {
    const { rig, at, write } = await setUp({ 'names/a.gz': gzipSync('1 Ann\n'), 'names/b': '2 Bo', 'ids/a': '1\n2\n' });
    const build = (path: string) => (ssc: StreamingContext) => {
      const names = ssc.textFile(at(path)).map((line) => [line[0], line.slice(2)] as const);
      const ids = ssc.textFileStream(at('ids'), { id: 'ids' }).map((id) => [id, 0] as const);
      return ids.transform((rdd) => rdd.join(names)).map(([, [, name]]) => name);
    };
    const joined = await (await FileRig.onDisk()).start(build('names'));
    expect((await joined.tick()).sort()).toEqual(['Ann', 'Bo']);
    write('names/b', '2 Bob');
    write('ids/b', '2\n');
    expect(await joined.tick()).toEqual(['Bob']);
    await expect((await rig.start(build('nmaes'))).tick()).rejects.toThrow(/textFile found no file at .*nmaes/);
  });
});

describe('a folder with many files already read', () => {
  test('is not listed or written again for a new file or folder', async () => {
    const files = Object.fromEntries(Array.from({ length: 1500 }, (_, n) => [`old/${n}`, `${n}\n`]));
    const { rig, at, write } = await setUp(files);
    expect(await rig.tick()).toHaveLength(1500);
    const runs = () => [...rig.harness.scheduler.committed!.manifest.sources.values()][0]!.tree!.rows;
    const list = vi.spyOn(rig.ports.objects, 'list');
    write('old/new', 'file\n');
    write('new/deep/a', 'folder\n');
    expect([await rig.tick(), await rig.tick()]).toEqual([['folder', 'file'], []]);
    write('new/deep/b', 'later\n');
    expect(await rig.tick()).toEqual(['later']);
    expect(list.mock.calls.map(([folder]) => folder).filter((folder) => folder.startsWith(at('')))).toEqual([
      at('new/'),
    ]);
    // Each file has its progress and its inode, and a new one a recheck. The old ones fill three pages.
    expect(runs().map(({ segments }) => segments[0]!.entries)).toEqual([2 * 1500 + 3 + 2 * 3, 3]);
  });

  test('is listed now and then, and by a drain, for changes that no watcher sees', async () => {
    const { rig, at, write } = await setUp();
    for (const name of ['a', 'b']) fs.symlinkSync(`../${name}`, at(name));
    await rig.tick();
    write('../a', 'a\n');
    expect([await rig.tick(), await rig.tick({ after: 10_000 })]).toEqual([[], ['a']]);
    write('../b', 'b\n');
    expect(await rig.tick({ drain: true })).toEqual(['b']);
  });

  test('is forgotten a day after the files were deleted', async () => {
    const { rig, at } = await setUp({ a: 'a\n', 'b/c': 'c\n' });
    await rig.tick();
    fs.rmSync(at('a'));
    fs.rmSync(at('b'), { recursive: true });
    await rig.tick();
    await rig.tick({ after: DAY + 1000 });
    expect([...rig.harness.scheduler.committed!.manifest.sources.values()][0]!.memory).toEqual([]);
  });
});

describe('a file that is still being written', () => {
  test('waits while it ends in mid-line, and is whole once it is quiet', async () => {
    const { rig, append } = await setUp();
    append('a', 'one\ntw');
    expect(await rig.tick()).toEqual([]);
    append('a', 'o\nthr');
    expect(await rig.tick()).toEqual(['one', 'two']);
    append('a', 'ee');
    expect([await rig.tick(), await rig.tick(), await rig.tick()]).toEqual([[], [], ['three']]);
    append('a', '\r\nfour\n');
    expect(await rig.tick()).toEqual(['four']);
    expect(rig.warnings).toEqual([]);
  });

  test('waits inside a quoted field, and keeps its header for later rows', async () => {
    const { rig, append } = await setUp({}, { format: 'csv' });
    append('a', 'a;b\n1;"x\n');
    expect(await rig.tick()).toEqual([]);
    append('a', 'y"\n');
    expect(await rig.tick()).toEqual([{ a: '1', b: 'x\ny' }]);
    append('a', '2;z\n');
    expect(await rig.tick()).toEqual([{ a: '2', b: 'z' }]);
  });

  test('waits if it is gzip', async () => {
    const { rig, append } = await setUp();
    append('a', gzipSync('one\n').subarray(0, 12));
    expect(await rig.tick()).toEqual([]);
    append('a', gzipSync('one\n').subarray(12));
    expect([await rig.tick(), await rig.tick({ after: 2000 })]).toEqual([[], ['one']]);
  });

  test('is named if it goes on with a line that was taken for finished', async () => {
    const { rig, append } = await setUp({ a: 'hal' });
    await rig.tick();
    append('a', 'f\n');
    expect(await rig.tick()).toEqual(['f']);
    expect(rig.warnings).toEqual([expect.stringMatching(/\/a grew in the middle of a line .* at byte 3/)]);
  });

  test('is waited for by a drain', async () => {
    const { rig, append } = await setUp();
    const { clock } = rig.harness;
    const sleep = clock.sleep.bind(clock);
    vi.spyOn(clock, 'sleep').mockImplementation(async (ms, signal) =>
      ms < 400 ? clock.advanceTo(clock.now() + ms) : sleep(ms, signal),
    );
    append('a', 'no line end');
    expect(await rig.tick({ drain: true })).toEqual(['no line end']);
  });
});

describe('a file that has been read', () => {
  test('is not read again when it, or its folder, is renamed', async () => {
    const { rig, at, restart } = await setUp({ 'x/a.tmp': 'a\n' });
    await rig.tick();
    fs.renameSync(at('x/a.tmp'), at('x/a.txt'));
    expect(await rig.tick()).toEqual([]);
    fs.renameSync(at('x'), at('y'));
    expect(await rig.tick()).toEqual([]);
    fs.renameSync(at('y/a.txt'), at('b.txt'));
    await restart();
    expect(await rig.tick()).toEqual([]);
    expect(rig.warnings).toEqual([]);
  });

  test('is the same file after a touch', async () => {
    const { rig, at } = await setUp({ small: 'a', large: 'b'.repeat(10_000) });
    await rig.tick();
    for (const name of ['small', 'large']) fs.utimesSync(at(name), new Date(DAY), new Date(DAY));
    expect(await rig.tick()).toEqual([]);
    fs.renameSync(at('small'), at('renamed'));
    expect(await rig.tick()).toEqual([]);
    expect(rig.warnings).toEqual([expect.stringMatching(/\/large was touched or edited/)]);
  });

  test('is followed through log rotation', async () => {
    const { rig, at, write, append } = await setUp({ log: 'two\n', 'log.1': 'one\n' });
    await rig.tick();
    append('log', 'three\n');
    fs.renameSync(at('log.1'), at('log.2'));
    fs.renameSync(at('log'), at('log.1'));
    write('log', 'four\n');
    expect((await rig.tick()).sort()).toEqual(['four', 'three']);
    expect(rig.warnings).toEqual([]);
  });

  test.each(['b\n', 'longer\n', ''])(
    'is named once when replaced by %j, and read under a new name',
    async (content) => {
      const { rig, at, write } = await setUp({ a: 'a\n' });
      await rig.tick();
      write('a', content);
      fs.utimesSync(at('a'), new Date(DAY), new Date(DAY));
      expect([await rig.tick(), await rig.tick({ after: 60_000 })]).toEqual([[], []]);
      expect(rig.warnings).toEqual([expect.stringMatching(/\/a has been changed or replaced/)]);
      fs.renameSync(at('a'), at('b'));
      expect((await rig.tick()).join()).toBe(content.trim());
    },
  );

  test('leaves its name free once it is deleted', async () => {
    const { rig, at, write } = await setUp({ a: 'same\n' });
    await rig.tick();
    fs.renameSync(at('a'), at('../away'));
    await rig.tick();
    write('a', 'same\n');
    expect(await rig.tick()).toEqual(['same']);
  });
});

describe('a file that changes after planning', () => {
  const halted = async () => {
    const set = await setUp({ a: '1\n2\n3\nbroken\n', b: '5\n' }, { format: 'jsonl' }, { maxRate: 2 });
    expect(await set.rig.tick()).toEqual([1, 2]);
    await expect(set.rig.tick()).rejects.toThrow(/'broken' from .*\/a, byte 6/);
    return set;
  };

  test('halts by name if it was fixed, and goes on from the last commit when allowed to', async () => {
    const { rig, write, restart } = await halted();
    write('a', '1\n2\n3\n4\n');
    await expect(rig.tick()).rejects.toThrow(/\/a was changed after a batch was planned.*onFileChanged: 'replan'/);
    await restart({ onFileChanged: 'replan' });
    expect([await rig.tick({ after: 0 }), await rig.tick()].flat()).toEqual([3, 4, 5]);
  });

  test('halts by name if it vanished, and goes on without it when allowed to', async () => {
    const { rig, at, restart } = await halted();
    fs.rmSync(at('a'));
    await expect(rig.tick()).rejects.toThrow(/\/a was removed or renamed after a batch was planned/);
    await restart({ onFileChanged: 'replan' });
    await rig.tick();
    expect(rig.batches.map(({ records }) => records)).toEqual([2, 1, 0]);
    expect(rig.warnings).toContainEqual(expect.stringMatching(/\/a was removed before all of it/));
  });

  test('keeps to what newFilesOnly skipped when the first batch is cut again in a new process', async () => {
    const options = { format: 'jsonl', newFilesOnly: true, onFileChanged: 'replan' } as const;
    const { rig, write, restart } = await setUp({ old: '0\n' }, options, { maxBatchBytes: 4 });
    write('a', '1\n?\n');
    write('b', '3\n');
    await expect(rig.tick()).rejects.toThrow("'?' from");
    write('a', '1\n2\n');
    write('c', '4\n');
    await restart();
    expect((await rig.catchUp()).flat()).toEqual([1, 2, 3, 4]);
  });

  test('gives the planned records if it only grew, and the rest in the next batch', async () => {
    const { rig, at, append } = await setUp({ a: 'one\n' });
    let grows = true;
    const read = rig.ports.objects.read.bind(rig.ports.objects);
    vi.spyOn(rig.ports.objects, 'read').mockImplementation((path, range) => {
      if (path === at('a') && range?.version && grows) append('a', 'two\n');
      grows &&= !range?.version;
      return read(path, range);
    });
    expect([await rig.tick(), await rig.tick()]).toEqual([['one'], ['two']]);
  });
});

describe('the cap on a batch', () => {
  const million = Array.from({ length: 1_000_000 }, (_, n) => `${n}\n`).join('');

  test.each([
    ['text', 'text', () => million],
    ['gzip', 'text', () => gzipSync(million, { level: 1 })],
    ['UTF-16 CSV', 'csv', () => Buffer.from(`\uFEFF${million}`, 'utf16le')],
  ] as const)(
    'holds for a million waiting records of %s, and all arrive once across restarts',
    async (_, format, content) => {
      const [root, rig] = [temporaryFolder(), await FileRig.onDisk()];
      fs.writeFileSync(join(root, 'big'), content());
      let [expected, strays] = [0, 0];
      const options = format === 'csv' ? { format, header: false } : { format };
      const build = (ssc: StreamingContext) =>
        ssc.fileStream(root, options).filter((record) => void (strays += Number(Number(record) !== expected++)));
      await (await rig.start(build)).tick();
      expect(rig.batches[0]!.sources[0]).toMatchObject({ backlog: { unit: 'bytes' } });
      expect(rig.batches[0]!.records).toBeLessThan(60_000);
      await (await rig.start(build, { backpressure: false, maxBatchBytes: 999_999 })).catchUp();
      expect([expected, strays]).toEqual([1_000_000, 0]);
      expect(Math.max(...rig.batches.map(({ sources }) => sources[0]!.bytes))).toBeLessThanOrEqual(999_999);
    },
  );

  test('small files share partitions, and a large one gives even splits of at most 32 MiB', async () => {
    const rig = new FileRig();
    const line = `${'x'.repeat(1023)}\n`;
    await rig.start((ssc) => ssc.textFileStream('in').mapPartitions((lines) => [[...lines].length]), {
      backpressure: false,
    });
    for (let n = 0; n < 200; n++) await rig.put(`in/${n}`, line.repeat(10));
    expect(await rig.tick()).toEqual([1000, 1000]);
    await rig.put('in/large', Buffer.alloc(66 * 1024 * 1024, line));
    expect(await rig.tick()).toEqual(Array(4).fill((66 * 1024) / 4));
  });

  test('maxRate counts records across files', async () => {
    const { rig } = await setUp({ a: '1\n2\n', b: gzipSync('3\n4\n5\n6\n7\n'), c: '8' }, {}, { maxRate: 3 });
    expect((await rig.catchUp()).map((lines) => lines.join(''))).toEqual(['123', '456', '78']);
  });

  test('maxFilesPerBatch keeps the order of arrival, and a waiting file that vanishes is named', async () => {
    const { rig, at, write, restart } = await setUp(
      { b: 'b', c: 'c', d: 'd', e: 'e', f: 'f' },
      { maxFilesPerBatch: 2 },
    );
    expect(await rig.tick()).toEqual(['b', 'c']);
    write('a', 'a');
    fs.rmSync(at('e'));
    await restart();
    expect(await rig.catchUp()).toEqual([['d', 'f'], ['a']]);
    expect(rig.warnings).toEqual([expect.stringMatching(/\/e was removed before all of it had been read/)]);
  });
});
