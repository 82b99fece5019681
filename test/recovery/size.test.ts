import { expect, test } from 'vitest';
import type { State } from '../../engine/index.ts';
import { getState } from '../../engine/inspect/state.ts';
import { Dice } from '../simulation/dice.ts';
import { type Program, Rig } from '../support/rig.ts';

/** What the table port promises to hold. */
const MAX_ITEM_BYTES = 350 * 1024;
const large = new Dice(1).noise(5 * 1024 * 1024);
const options = { id: 'text', initialState: [['key', large]] as [string, string][] };

const programs: Record<string, Program> = {
  updateStateByKey: (words) =>
    words
      .map((word) => ['key', word])
      .updateStateByKey((more, text: string = '') => text + more.join(''), options)
      .map(([, text]) => text.length)
      .saveAsTextFiles('out/length'),
  mapWithState: (words) =>
    words
      .map((word) => ['key', word])
      .mapWithState((_, word, state: State<string>) => (state.update(state.get() + word!), state.get().length), options)
      .saveAsTextFiles('out/length'),
};

test.each(Object.keys(programs))('one key of %s may have a state of 5 MB', async (name) => {
  const rig = new Rig({ maxPayloadBytes: 1024 * 1024, taskBytes: 0, concurrency: 2 });
  for (const [i, partitions] of [2, 2, 3].entries()) {
    await rig.deploy(programs[name]!, { partitions });
    await rig.feed((i + 1) * 1000, String(i));
  }
  expect(rig.lines('out/length-3000')).toEqual([String(large.length + 3)]);
  const [, text] = (await getState(rig.ports, 'text', ['key']))!;
  expect(text === `${large}012`).toBe(true);

  const items = [...rig.stored()].filter(([path]) => !path.startsWith(rig.ports.storageRoot));
  expect(Math.max(...items.map(([, bytes]) => bytes.length))).toBeLessThan(MAX_ITEM_BYTES);
  expect(rig.blobs().filter((blob) => blob.startsWith('o'))).toHaveLength(1);
});
