import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test, vi } from 'vitest';
import { MillraceError } from '../engine/errors.ts';
import { type DStream, type SaveOptions, StreamingContext } from '../engine/index.ts';
import { deadLetterFolder, spoolFolder, strandedFolder } from '../engine/storage/names.ts';
import { FileRig } from './support/file-rig.ts';
import { temporaryFolder } from './support/temporary-folder.ts';

const LARGE = 'x'.repeat(2_000_000);

/** A pipeline with stored data of its own, whose first batch saves each of `parts` as a part. */
async function writer(prefix: string, parts: string[], options: SaveOptions = {}) {
  const rig = await FileRig.onDisk();
  const start = (to: string) =>
    rig.start((ssc) => {
      const numbers = ssc.queueStream([ssc.parallelize([...parts.keys()], parts.length)]);
      numbers.map((n) => parts[n]).saveAsTextFiles(to, options);
      return numbers;
    });
  await start(prefix);
  return { rig, start };
}

function contentsOf(folder: string): Record<string, string> {
  return Object.fromEntries(fs.readdirSync(folder).map((name) => [name, fs.readFileSync(join(folder, name), 'utf8')]));
}

describe('a folder that another pipeline has written', () => {
  test.each([
    ['other contents', ['a'], ['b'], {}],
    ['other contents of a large part', [`${LARGE}a`], [`${LARGE}b`], {}],
    ['other contents in a later part', ['a', 'b'], ['a', 'c'], {}],
    ['fewer parts', ['a'], ['a', 'b'], {}],
    ['more parts', ['a', 'b'], ['a'], {}],
    ['parts of another extension', ['a'], ['a'], { gzip: true }],
  ])('with %s is left as it is, and the batch is published once it is moved away', async (_, theirs, ours, options) => {
    const prefix = join(temporaryFolder(), 'out');
    await (await writer(prefix, theirs, options)).rig.tick();
    const before = contentsOf(`${prefix}-1000`);
    const { rig } = await writer(prefix, ours);
    await expect(rig.tick()).rejects.toThrow(/Cannot publish .*out-1000\/: .* Move that folder away/);
    expect(contentsOf(`${prefix}-1000`)).toEqual(before);
    fs.renameSync(`${prefix}-1000`, `${prefix}-away`);
    await rig.tick();
    expect(Object.values(contentsOf(`${prefix}-1000`))).toEqual(['', ...ours.map((part) => `${part}\n`)]);
  });

  test('gains nothing though it was never finished, and another prefix keeps the batch', async () => {
    const prefix = join(temporaryFolder(), 'out');
    const { rig, start } = await writer(prefix, ['a', 'b']);
    await rig.put(`${prefix}-1000/part-00000`, 'theirs\n');
    await expect(rig.tick()).rejects.toThrow('or give the output another prefix');
    await (await start(`${prefix}2`)).tick();
    expect(contentsOf(`${prefix}-1000`)).toEqual({ 'part-00000': 'theirs\n' });
    expect(Object.values(contentsOf(`${strandedFolder(rig.ports)}1000-0`))).toEqual(['', 'a\n', 'b\n']);
  });

  test('is kept by one of two that write at once', async () => {
    const prefix = join(temporaryFolder(), 'out');
    const parts = [['a'], ['b', 'c', 'd']];
    const writers = await Promise.all(parts.map((each) => writer(prefix, each)));
    const outcomes = await Promise.allSettled(writers.map(({ rig }) => rig.tick()));
    const published = parts.filter((_, i) => outcomes[i]!.status === 'fulfilled');
    expect([
      Object.values(contentsOf(`${prefix}-1000`))
        .join('')
        .split('\n')
        .slice(0, -1),
    ]).toEqual(published);
  });
});

test.each(['part-00000', 'part-00002', '_SUCCESS'])(
  'publishing goes on after the reply to %s was lost',
  async (name) => {
    const prefix = join(temporaryFolder(), 'out');
    const { rig } = await writer(prefix, ['a', LARGE, 'c']);
    const { objects } = rig.ports;
    const put = objects.put.bind(objects);
    const spy = vi.spyOn(objects, 'put').mockImplementation(async (path, bytes, options) => {
      await put(path, bytes, options);
      if (path.endsWith(name)) throw new MillraceError('transient', 'No reply');
    });
    await expect(rig.tick()).rejects.toThrow('No reply');
    spy.mockRestore();
    await rig.tick();
    expect(Object.values(contentsOf(`${prefix}-1000`)).map(({ length }) => length)).toEqual([0, 2, 2_000_001, 2]);
  },
);

test("a task's small parts are fetched with one request", async () => {
  const prefix = join(temporaryFolder(), 'out');
  const parts = ['a', 'b', 'c'].map((letter) => letter + randomBytes(4000).toString('hex'));
  const { rig } = await writer(prefix, parts);
  const read = vi.spyOn(rig.ports.objects, 'read');
  await rig.tick();
  expect(Object.values(contentsOf(`${prefix}-1000`))).toEqual(['', ...parts.map((part) => `${part}\n`)]);
  expect(read).toHaveBeenCalledOnce();
});

describe('two outputs are refused', () => {
  test('at the call if one is the absolute path of the other', () => {
    const lines = new StreamingContext({ name: 'p', batchInterval: 1000 }).textFileStream('in');
    lines.saveAsTextFiles('out/x');
    expect(() => lines.saveAsTextFiles(join(process.cwd(), 'out/x'))).toThrow('would overwrite');
  });

  test('at the start if a link makes them one', async () => {
    const root = temporaryFolder();
    fs.symlinkSync(root, join(root, 'link'));
    const starting = (await FileRig.onDisk()).start((ssc) => {
      const lines = ssc.queueStream([['a']]);
      for (const prefix of ['new/x', 'link/new/x']) lines.saveAsTextFiles(join(root, prefix));
      return lines;
    });
    await expect(starting).rejects.toThrow('are one place');
  });
});

describe("a pipeline's own files", () => {
  const saved = (lines: DStream<unknown>, prefix: string, suffix?: string) => {
    lines.saveAsTextFiles(prefix, suffix);
    return lines;
  };
  const ticks = async (rig: FileRig, count: number) => {
    const batches = [];
    while (batches.length < count) batches.push(await rig.tick());
    return batches;
  };

  test.each([
    ['data', 'data/copy', undefined],
    ['data/*', 'data/deep/', 'txt'],
    ['link', 'data/copy', undefined],
    ['data', 'link/copy', undefined],
  ])('in %s, saved to %s, are left unread, also once the output has moved', async (input, prefix, suffix) => {
    const [root, rig] = [temporaryFolder(), await FileRig.onDisk()];
    await rig.put(`${root}/data/copy-2024/mine`, 'a\n');
    fs.symlinkSync('data', `${root}/link`);
    const start = (to: string) => rig.start((ssc) => saved(ssc.textFileStream(`${root}/${input}`), to, suffix));
    expect(await ticks(await start(`${root}/${prefix}`), 3)).toEqual([['a'], [], []]);
    expect(await (await start(`${root}/elsewhere`)).tick({ drain: true })).toEqual([]);
    expect(rig.warnings).toEqual([expect.stringMatching(/holds the output .* left unread/)]);
  });

  test('are read by another stream, unless that leads back to the first', async () => {
    const start = async (last: string) => {
      const rig = new FileRig();
      await rig.put('in/a', 'a\n');
      return rig.start((ssc) => {
        saved(ssc.textFileStream('in'), 'middle/x');
        return saved(ssc.textFileStream('middle'), last);
      });
    };
    expect(await ticks(await start('out/x'), 3)).toEqual([[], ['a'], []]);
    await expect(start('in/x')).rejects.toThrow(/come back to it .* Save to a folder outside/);
  });

  test('in a data directory inside the input are left unread', async () => {
    const rig = await FileRig.onDisk();
    const root = join(rig.ports.storageRoot, '..');
    await rig.put(`${root}/a`, '1\nbroken\n');
    await rig.put(`${spoolFolder(rig.ports, 'orders')}000000000000001-a`, '2\n');
    await rig.start((ssc) => ssc.fileStream(root, { format: 'jsonl' }), { onRecordError: 'dead-letter' });
    expect([await ticks(rig, 2), await rig.tick({ drain: true })]).toEqual([[[1], []], []]);
    expect(await rig.deadLetters()).toHaveLength(1);
  });

  test('that are dead letters can be read on purpose, and one that fails there does so once', async () => {
    const rig = new FileRig();
    await rig.put('in/a', 'broken\n');
    const build = (ssc: StreamingContext) => {
      ssc.fileStream('in', { format: 'jsonl' }).foreachPartition(() => {});
      const letters = ssc.fileStream<{ record: unknown }>(deadLetterFolder(rig.ports), { format: 'jsonl' });
      letters.map(() => JSON.parse('?')).foreachPartition(() => {});
      return letters.map(({ record }) => record);
    };
    expect(await ticks(await rig.start(build, { onRecordError: 'dead-letter' }), 4)).toEqual([[], ['broken'], [], []]);
    expect(await rig.deadLetters()).toHaveLength(2);
  });

  test.each(['jsonl', 'json'] as const)(
    'that are dead letters fail once too if %s fields omits position',
    async (format) => {
      const rig = new FileRig();
      await rig.put('in/a', 'broken\n');
      const build = (ssc: StreamingContext) => {
        ssc.fileStream('in', { format: 'jsonl' }).foreachPartition(() => {});
        const letters = ssc.fileStream(deadLetterFolder(rig.ports), { format, fields: ['record'] });
        letters.map(() => JSON.parse('?')).foreachPartition(() => {});
        return letters;
      };
      const batches = await ticks(await rig.start(build, { onRecordError: 'dead-letter' }), 4);
      expect(batches).toStrictEqual([[], [{ record: 'broken' }], [], []]);
      expect(await rig.deadLetters()).toHaveLength(2);
    },
  );
});
