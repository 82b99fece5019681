import { describe, expect, test, vi } from 'vitest';
import { collect, started, totals } from '../../test/support/inspected-pipeline.ts';
import { listBlobs, deleteBlobs } from '../storage/blobs.ts';
import { BLOB_SPACE } from '../storage/names.ts';
import { entryText, keysMeantBy, keysWrittenAs } from './state-text.ts';
import { dumpState, getState } from './state.ts';

const words = Array.from({ length: 40 }, (_, i) => `word${i}`);

describe('reading state', () => {
  test('dump gives every key, and get reads one shard', async () => {
    const harness = await started(totals([words, ['word1']]), { taskBytes: 0, concurrency: 4 });
    await harness.tickAt(1000);
    const get = vi.spyOn(harness.ports.table, 'get');
    expect(await getState(harness.ports, 'totals', ['word1'])).toEqual(['word1', 1]);
    expect(get.mock.calls.filter(([key]) => key.space === BLOB_SPACE)).toHaveLength(1);

    await harness.tickAt(2000);
    const dumped = new Map(await collect(dumpState(harness.ports, 'totals')));
    expect(dumped).toEqual(new Map(words.map((word) => [word, word === 'word1' ? 2 : 1])));
    expect(await getState(harness.ports, 'totals', ['other'])).toBeUndefined();
  });

  test('a commit between any two reads never gives a mix of two commits', async () => {
    for (let interruptAt = 1; interruptAt <= 4; interruptAt++) {
      const harness = await started(totals(Array(9).fill(words)), { taskBytes: 0, concurrency: 4 });
      const { ports } = harness;
      await harness.tickAt(1000);
      let reads = 0;
      const get = async (key) => {
        if (key.space === BLOB_SPACE && ++reads === interruptAt) {
          for (let time = 2000; time <= 9000; time += 1000) await harness.tickAt(time);
        }
        return ports.table.get(key);
      };
      const dumped = await collect(dumpState({ ...ports, table: { get } }, 'totals'));
      expect(new Map(dumped)).toEqual(new Map(words.map((word) => [word, 9])));
    }
  });

  test('a slow reader of a dump keeps its commit', async () => {
    const harness = await started(totals(Array(9).fill(words)), { taskBytes: 0, concurrency: 4 });
    await harness.tickAt(1000);
    const dump = dumpState(harness.ports, 'totals');
    const first = await dump.next();
    for (let time = 2000; time <= 9000; time += 1000) await harness.tickAt(time);
    expect(new Map([first.value, ...(await collect(dump))])).toEqual(new Map(words.map((word) => [word, 1])));
  });

  test('a segment that is really missing is an error', async () => {
    const { ports } = await started(totals([words])).then(async (harness) => (await harness.tickAt(1000), harness));
    await deleteBlobs(ports, await collect(listBlobs(ports)));
    await expect(collect(dumpState(ports, 'totals'))).rejects.toThrow(/Stored segment .* is missing/);
    await expect(getState(ports, 'totals', ['word1'])).rejects.toThrow(/is missing/);
  });

  test('a wrong id is told apart from empty state', async () => {
    const harness = await started(totals([]));
    await expect(getState(harness.ports, 'totals', ['a'])).rejects.toThrow(/has not run here yet/);
    await harness.tickAt(1000);
    expect(await collect(dumpState(harness.ports, 'totals'))).toEqual([]);
    await expect(getState(harness.ports, 'total', ['a'])).rejects.toThrow('The ids with state are "totals".');
    await expect(getState(harness.ports, 'words', ['a'])).rejects.toThrow(/"words" is input of .*no keyed state/);
  });
});

describe('keys as text', () => {
  const date = new Date(5);
  const keys = ['1', 1, 2, 'null', true, '"q"', 'q', ['a', 1], { b: 1, a: 2 }, 9007199254740993n, 2 ** 53, date, '007'];

  test.each([
    ['1', '1'],
    ['"1"', '1'],
    ['2', 2],
    ['null', 'null'],
    ['true', true],
    ['"q"', '"q"'],
    ['["a", 1]', ['a', 1]],
    ['{"a":2,"b":1}', { a: 2, b: 1 }],
    ['9007199254740993', 9007199254740993n],
    [date.toJSON(), date],
    ['007', '007'],
  ])('%s finds its key', async (text, key) => {
    const harness = await started(totals([keys]));
    await harness.tickAt(1000);
    expect(await getState(harness.ports, 'totals', keysMeantBy(text))).toEqual([key, 1]);
  });

  test('as JSON only, 1 is a number and a word is nothing', () => {
    expect(['1', 'null', 'word'].map(keysWrittenAs)).toEqual([[1, 1n], [null], []]);
  });

  test('every line is JSON', () => {
    const line = entryText(['a "NaN"\n', { n: NaN, low: -Infinity, seen: new Set([1n]) }]);
    expect(JSON.parse(line)).toEqual(['a "NaN"\n', { n: 'NaN', low: '-Infinity', seen: [1] }]);
  });
});
