import { describe, expect, it } from 'vitest';
import { add, outputOf, sorted } from './helpers.ts';

const everyBatch = { restartAfter: [1, 2, 3, 4, 5] };

describe.each([{}, everyBatch])('with %o', (options) => {
  it('updateStateByKey keeps falsy states, and deletes only for undefined', async () => {
    const input = [
      [
        ['zero', 0],
        ['empty', ''],
        ['no', false],
        ['null', null],
        ['gone', 1],
      ],
      [['gone', undefined]],
      [],
    ];
    const build = (s) => s.updateStateByKey((values, state) => (values.length > 0 ? values.at(-1) : state));
    const kept = [
      ['empty', ''],
      ['no', false],
      ['null', null],
      ['zero', 0],
    ];
    expect(sorted(await outputOf(input, build, options)).slice(1)).toEqual([kept, kept]);
  });

  it('updateStateByKey calls idle keys with the key and the time, and applies initial state once', async () => {
    const build = (s, ssc) =>
      s.updateStateByKey(
        (values, log, { key, time }) => (time < 3000 ? `${log} ${key}@${time}:${values.length}` : undefined),
        {
          initialState: ssc.parallelize([['a', 'start']]),
        },
      );
    expect(await outputOf([[], [['a', 1]], [], []], build, options)).toEqual([
      [['a', 'start a@1000:0']],
      [['a', 'start a@1000:0 a@2000:1']],
      [],
      [],
    ]);
  });

  it('mapWithState times out initial state, and lets a removed key start afresh in the same batch', async () => {
    const track = (key, value, state) => {
      if (state.isTimingOut()) return `${key} out at ${state.get()}`;
      if (value === 'end') return state.remove();
      state.update((state.getOption() ?? 0) + 1);
      return `${key} ${state.get()}`;
    };
    const build = (s) => s.mapWithState(track, { timeout: 1000, initialState: new Map([['old', 7]]) });
    const input = [
      [],
      [
        ['a', 1],
        ['a', 1],
        ['a', 'end'],
        ['a', 1],
      ],
      [],
      [],
      [],
    ];
    expect(await outputOf(input, build, options)).toEqual([
      [],
      ['a 1', 'a 2', 'a 1'],
      ['old out at 7'],
      ['a out at 1'],
      [],
    ]);
  });

  it('mapWithState keeps a state that is changed in place', async () => {
    const collect = (_key, value, state) => (state.exists() ? state.get().push(value) : state.update([value]));
    const output = await outputOf(
      [[['k', 1]], [['k', 2]], []],
      (s) => s.mapWithState(collect).stateSnapshots(),
      options,
    );
    expect(output.at(-1)).toEqual([['k', [1, 2]]]);
  });

  it('a dead-lettered call leaves the state as it was', async () => {
    const append = (list, value) => {
      list.push(value);
      if (value === 'bad') throw new Error('no');
      return list;
    };
    const input = [[['k', 1]], [['k', 'bad']], [['k', 2]]];
    const expected = [[['k', [1]]], [['k', [1]]], [['k', [1, 2]]]];
    const run = (build) => outputOf(input, build, { ...options, onRecordError: 'dead-letter' });
    expect(await run((s) => s.updateStateByKey((values, list = []) => values.reduce(append, list)))).toEqual(expected);
    const track = (_key, value, state) => state.update(append(state.getOption() ?? [], value));
    expect(await run((s) => s.mapWithState(track).stateSnapshots())).toEqual(expected);
  });

  it('an inverse window adds up afresh a key that its filter dropped too early', async () => {
    const build = (s) => s.reduceByKeyAndWindow(add, (a, b) => a - b, 2000, 1000, { filter: ([, sum]) => sum !== 0 });
    expect(await outputOf([[['a', 1]], [['a', -1]], [], []], build, options)).toEqual([
      [['a', 1]],
      [],
      [['a', -1]],
      [],
    ]);
  });
});

it.each([
  [(state) => state.get(), 'has no state'],
  [(state) => [state.remove(), state.update(1)], 'cannot update a state that this call has removed'],
  [(state) => state.update(undefined), 'Call state.remove()'],
  [(state) => state.update(1), 'cannot update a state that is timing out'],
])('mapWithState refuses %s', async (misuse, message) => {
  const build = (s) => s.mapWithState((_key, _value, state) => misuse(state), { timeout: 1000 });
  await expect(outputOf([[['k', 1]], [], []], build)).rejects.toThrow(message);
});

it('keeps every kind of key and value through a shuffle, a window, state and a restart', async () => {
  const key = { when: new Date(5), id: [1n, null] };
  const value = { set: new Set([-0 + 1]), map: new Map([[1, undefined]]), bytes: Uint8Array.of(1), zero: -0, nan: NaN };
  const build = (s) => s.window(2000).updateStateByKey((values, last) => values.at(-1) ?? last);
  expect((await outputOf([[[key, value]], [], []], build, everyBatch)).at(-1)).toStrictEqual([[key, value]]);
});
