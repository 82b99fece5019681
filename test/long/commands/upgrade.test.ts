// State as the first release stored it, and too large to be held in the heap that today's command is given.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { openLocalPorts } from '../../../engine/local/ports.ts';
import { openState } from '../../../engine/open-state.ts';
import { BlobWriter } from '../../../engine/storage/blob-writer.ts';
import { encodeValue, FrameWriter } from '../../../engine/storage/frames.ts';
import { readHead, unbox } from '../../../engine/storage/head.ts';
import { partitionOf } from '../../../engine/storage/keys.ts';
import { HEAD_KEY } from '../../../engine/storage/names.ts';
import { keyOf } from '../../backup/helpers.ts';
import { millrace, pipelineFile, writeFiles } from '../../support/command.ts';
import { silentLog } from '../../support/emulators.ts';

const [KEYS, DAY] = [300_000, 86_400_000];
const SMALL_HEAP = { NODE_OPTIONS: '--max-old-space-size=128' };
const valueOf = (n: number, count: number) => ({ count, note: keyOf(n).repeat(10) });

const pipeline = (partitions: number) =>
  pipelineFile(
    `ssc.textFileStream('in', { id: 'in' }).map((key) => [key, 1])
      .mapWithState((key, _one, state) => {
        if (state.isTimingOut()) return key;
        state.update({ ...state.get(), count: state.get().count + 1 });
      }, { id: 'seen', timeout: ${DAY} })
      .filter(Boolean).count().print();`,
    `batchInterval: 1000, partitions: ${partitions}`,
  );

/** Every key is in the base, and is due to time out. Deltas renew each 2nd and each 3rd, and then remove each 5th. */
const SEGMENTS = [
  { every: 1, age: 2 * DAY, count: 1 },
  { every: 2, age: 9000, count: 2 },
  { every: 3, age: 8000, count: 3 },
  { every: 5, age: 7000, count: undefined },
];
const storedCount = (n: number) => SEGMENTS.findLast(({ every }) => n % every === 0)!.count;
const numbers = Array.from({ length: KEYS }, (_, n) => n);
const inOpenBatch = (n: number) => n % 1000 === 2;

/** Two partitions of logs, and a batch that is open. */
async function writeFormat1(folder: string) {
  const ports = await openLocalPorts({ dataDir: join(folder, '.millrace'), pipeline: 'p', log: silentLog });
  const [blobs, time] = [new BlobWriter(ports, 1), Math.floor(Date.now() / 1000) * 1000 - 5000];
  const log = <T>(items: T[], at: number, pair: (item: T) => [unknown, unknown]) => {
    const writer = new FrameWriter({ compress: true });
    for (const item of items) writer.addPair(...pair(item));
    return Object.assign(blobs.add(Buffer.concat([encodeValue([at, items.length]), writer.take()])), {
      entries: items.length,
    });
  };
  const shards = [0, 1].map((partition) => {
    const own = numbers.filter((n) => partitionOf(keyOf(n), 2) === partition);
    const segments = SEGMENTS.map(({ every, age, count }) =>
      log(
        own.filter((n) => n % every === 0),
        time - age,
        (n) => [keyOf(n), count && valueOf(n, count)],
      ),
    );
    return { partition, segments, keys: own.filter(storedCount).length, oldest: time - 2 * DAY };
  });
  const { size, version, inode } = (await ports.objects.stat(join(folder, 'in/open.txt')))!;
  const memory = [log([0], time, () => ['fin/open.txt', { offset: size, version, inode }])];
  await blobs.flush();

  const shape = (description: string, upstream: string[]) => ({ description, upstream, code: '' });
  const manifest = {
    batchInterval: 1000,
    firstTime: time - 2 * DAY,
    shapes: new Map([
      ['in', shape('textFileStream of in', [])],
      ['seen', shape('mapWithState', ['in'])],
    ]),
    sources: new Map(),
    stores: new Map([['seen', { kind: 'state', partitions: 2, shards }]]),
  };
  const splits = [{ split: [{ path: 'in/open.txt', size, version, start: 0 }], bytes: size }];
  const next = { cursor: { first: 0, next: 0, waitingBytes: 0, listAt: 0 }, memory };
  const plan = { time, takesInput: true, inputs: new Map([['in', { splits, next }]]), blobs: [memory[0].blob] };
  const head = {
    epoch: 1,
    batch: 1,
    time: time - 1000,
    manifest: { value: manifest },
    plan: { value: plan },
    rates: new Map(),
  };
  await ports.table.swap(HEAD_KEY, { value: encodeValue(head), tag: '1.first.1' }, undefined);
  return ports;
}

test.each([2, 3])(
  'large state of format 1 is read, and goes on in %i partitions, in a small heap',
  async (partitions) => {
    const open = numbers.filter(inOpenBatch).map(keyOf).join('\n');
    const folder = writeFiles({ 'p.ts': pipeline(partitions), 'in/open.txt': `${open}\n` });
    const ports = await writeFormat1(folder);
    const state = await openState({ name: 'p', dataDir: join(folder, '.millrace') });
    const holdsExactly = async (countOf: (n: number) => number | undefined) => {
      const expected = new Map(numbers.filter(countOf).map((n) => [keyOf(n), countOf(n)]));
      for await (const [key, { count, note }] of state.entries<string, { count: number; note: string }>('seen')) {
        if (count !== expected.get(key) || note !== key.repeat(10)) throw new Error(`${key} is wrong, or came twice`);
        expected.delete(key);
      }
      expect(expected.size).toBe(0);
      const some = numbers.slice(0, 40);
      expect(await state.getMany('seen', some.map(keyOf))).toEqual(
        some.map((n) => countOf(n) && valueOf(n, countOf(n))),
      );
    };
    if (partitions === 2) await holdsExactly(storedCount);

    const { code, stdout, stderr } = await millrace(folder, ['run', 'p.ts', '--drain', '--workers', '1'], SMALL_HEAP);
    expect(code, stderr).toBe(0);
    expect(stdout).toContain(`\n${numbers.filter((n) => storedCount(n) === 1).length}\n`);
    await holdsExactly((n) =>
      storedCount(n) === 1 ? undefined : storedCount(n) && storedCount(n) + Number(inOpenBatch(n)),
    );
    const { shards } = (await unbox(ports, (await readHead(ports)).head.manifest)).stores.get('seen');
    expect(shards.map(({ segments, tree }) => [segments, Boolean(tree)])).toEqual(Array(partitions).fill([[], true]));
    await Promise.all([state.close(), ports.close()]);
  },
);
