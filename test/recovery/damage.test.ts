import { describe, expect, test } from 'vitest';
import { StreamingContext, type State } from '../../engine/index.ts';
import { storeRefs } from '../../engine/storage/manifest-blobs.ts';
import { HEAD_KEY } from '../../engine/storage/names.ts';
import { Dice } from '../simulation/dice.ts';
import { countWords, ones, type Program, Rig } from '../support/rig.ts';

const add = (a: number, b: number) => a + b;

const programs: Record<string, Program> = {
  updateStateByKey: countWords,
  mapWithState: (words) =>
    ones(words)
      .mapWithState((_, one, state: State<number>) => state.update((state.getOption() ?? 0) + one!))
      .stateSnapshots()
      .saveAsTextFiles('out/totals'),
  window: (words) => words.window(5000).countByValue().saveAsTextFiles('out/totals'),
  'a reduced window': (words) => ones(words).reduceByKeyAndWindow(add, 5000).saveAsTextFiles('out/totals'),
  'an inverse window': (words) => words.countByValueAndWindow(5000).saveAsTextFiles('out/totals'),
};

const harms: Record<string, (bytes: Uint8Array) => Uint8Array | undefined> = {
  missing: () => undefined,
  empty: () => new Uint8Array(),
  'cut short': (bytes) => bytes.subarray(0, 15),
  zeroed: (bytes) => new Uint8Array(bytes.length),
  garbled: (bytes) => bytes.map((byte, i) => (i % 8 === 7 ? byte ^ 1 : byte)),
};

async function write({ ports }: Rig, blob: string, bytes: Uint8Array | undefined) {
  const [key, path] = [{ space: 'blobs', name: blob }, `_millrace/blobs/${blob}`];
  if (blob.startsWith('t')) await (bytes ? ports.table.put(key, bytes) : ports.table.delete([key]));
  else await (bytes ? ports.objects.put(path, bytes) : ports.objects.delete([path]));
}

describe.each(Object.keys(programs))('a segment of %s', (name) => {
  const homes = [
    { home: 'the table', word: 'b' },
    { home: 'the object store', word: new Dice(1).noise(8000) },
  ];
  const cases = homes.flatMap((home) => Object.keys(harms).map((harm) => ({ ...home, harm })));

  test.each(cases)('$harm in $home is an error that names it', async ({ home, word, harm }) => {
    const rig = new Rig();
    await rig.deploy(programs[name]!);
    await rig.feed(1000, 'a', word);
    const [{ blob }] = storeRefs([...rig.scheduler.committed!.manifest.stores.values()][0]!);
    const [, intact] = [...rig.stored()].find(([path]) => path.endsWith(blob))!;
    await write(rig, blob, harms[harm]!(intact));

    await rig.deploy(programs[name]!);
    await expect(rig.feed(2000, 'a')).rejects.toMatchObject({
      kind: 'storage',
      message: expect.stringContaining(
        `Stored segment ${blob} (in ${home}) is ${harm === 'missing' ? harm : 'damaged'}`,
      ),
    });
    expect((await rig.head()).batch).toBe(1);

    await write(rig, blob, intact);
    await rig.tickAt(2000);
    expect(rig.lines('out/totals-2000')).toEqual(['(a,2)', `(${word},1)`].sort());
  });
});

test("a missing segment of a source's memory does not have its files read again", async () => {
  const rig = new Rig();
  const load = () => {
    const ssc = new StreamingContext({ name: 'files', batchInterval: 1000 });
    ssc.textFileStream('in').saveAsTextFiles('out/lines');
    return rig.load(ssc);
  };
  await rig.ports.objects.put('in/a.txt', Buffer.from('a\n'));
  await load();
  await rig.tickAt(60_000);
  expect(rig.lines('out/lines-60000')).toEqual(['a']);
  const [blob = ''] = rig.blobs();
  await write(rig, blob, undefined);
  await load();
  await expect(rig.tickAt(61_000)).rejects.toThrow(`Stored segment ${blob}`);
});

test.each(Object.keys(harms))('a head that is %s is an error, and nothing is touched', async (harm) => {
  const rig = new Rig();
  await rig.deploy(countWords);
  await rig.feed(1000, 'a');
  const { table } = rig.ports;
  const bytes = harms[harm]!((await table.get(HEAD_KEY))!.value);
  await (bytes ? table.put(HEAD_KEY, bytes) : table.delete([HEAD_KEY]));
  const before = rig.stored();
  await expect(rig.feed(2000, 'a')).rejects.toThrow(/head record is (missing|damaged).*Restore it/);
  expect(rig.stored()).toEqual(before);
});
