import { describe, expect, test } from 'vitest';
import { hours, type State } from '../../engine/index.ts';
import { ones, type Program, Rig, total } from '../support/rig.ts';

const DAY = hours(24);
const add = (a: number, b: number) => a + b;

const sessions: Program = (words) =>
  ones(words)
    .mapWithState(
      (key, one, state: State<number>) => {
        if (state.isTimingOut()) return `${key} ended after ${state.get()}`;
        return state.update((state.getOption() ?? 0) + one!);
      },
      { timeout: 2000 },
    )
    .saveAsTextFiles('out/ended');

const windows: Program = (words) => {
  const filter = ([, sum]: [string, number]) => sum > 0;
  words.window(5000, 5000).saveAsTextFiles('out/raw');
  ones(words).reduceByKeyAndWindow(add, 5000, 5000).saveAsTextFiles('out/plain');
  ones(words)
    .reduceByKeyAndWindow(add, (a, b) => a - b, 10_000, 5000, { filter })
    .saveAsTextFiles('out/inverse');
};

const folders = (rig: Rig) => [...rig.stored().keys()].flatMap((path) => /^out\/(.*)\/_SUCCESS/.exec(path)?.[1] ?? []);

describe.each([
  { how: 'in one run', restarts: false },
  { how: 'with a restart before each tick', restarts: true },
])('with no further input, $how', ({ restarts }) => {
  async function run(program: Program) {
    const rig = new Rig();
    await rig.deploy(program);
    await rig.feed(1000, 'a', 'a');
    for (let time = 2000; time <= 20_000; time += 1000) {
      if (restarts) await rig.deploy(program);
      await rig.tickAt(time);
    }
    return rig;
  }

  test('windows close', async () => {
    const rig = await run(windows);
    expect(Object.fromEntries(folders(rig).map((name) => [name, rig.lines(`out/${name}`)]))).toEqual({
      'raw-5000': ['a', 'a'],
      'plain-5000': ['(a,2)'],
      'inverse-5000': ['(a,2)'],
      'inverse-10000': ['(a,2)'],
    });
    expect(rig.blobs()).toEqual([]);
  });

  test('timeouts fire, once', async () => {
    const rig = await run(sessions);
    expect(folders(rig)).toEqual(['ended-4000']);
    expect(rig.lines('out/ended-4000')).toEqual(['a ended after 2']);
    expect(rig.blobs()).toEqual([]);
  });
});

describe("a record that arrives just as its key's timeout is due", () => {
  test.each([
    { before: 2, after: 2 },
    { before: 2, after: 3 },
    { before: 3, after: 1 },
  ])('keeps the key alive (partitions $before, then $after)', async ({ before, after }) => {
    const rig = new Rig();
    await rig.deploy(sessions, { partitions: before });
    await rig.feed(1000, 'a', 'b');
    await rig.deploy(sessions, { partitions: after });
    await rig.feed(4000, 'a');
    for (const time of [5000, 6000, 7000]) await rig.tickAt(time);
    expect(folders(rig)).toEqual(['ended-4000', 'ended-7000']);
    expect(rig.lines('out/ended-4000')).toEqual(['b ended after 1']);
    expect(rig.lines('out/ended-7000')).toEqual(['a ended after 2']);
  });
});

describe("after a day's outage at an interval of a second", () => {
  async function resume(program: Program) {
    const rig = new Rig();
    await rig.deploy(program);
    await rig.feed(1000, 'a');
    await rig.deploy(program);
    const { status, batches } = await rig.feed(DAY, 'b');
    expect(status).toBe('current');
    expect(batches.map(({ records }) => records)).toEqual([...batches.slice(1).map(() => 0), 1]);
    return { rig, times: batches.map(({ time }) => time) };
  }

  test('with no window, one batch brings it up to date, and timeouts fire in it', async () => {
    const { rig, times } = await resume(sessions);
    expect(times).toEqual([DAY]);
    expect(rig.lines(`out/ended-${DAY}`)).toEqual(['a ended after 1']);
  });

  test('windows that hold data close at their own times', async () => {
    const { rig, times } = await resume(windows);
    expect(times).toEqual([5000, 10_000, 15_000, DAY]);
    for (const name of ['plain', 'inverse']) {
      expect([rig.lines(`out/${name}-5000`), rig.lines(`out/${name}-${DAY}`)]).toEqual([['(a,1)'], ['(b,1)']]);
    }
  });

  test('data passes through a window of a window', async () => {
    const { rig, times } = await resume((words) =>
      words.window(2000, 2000).window(6000, 6000).saveAsTextFiles('out/w'),
    );
    expect(times).toEqual([2000, 6000, DAY]);
    expect(rig.lines('out/w-6000')).toEqual(['a']);
  });

  test('a window after state, which never empties, runs for its length and one slide', async () => {
    const { times } = await resume((words) =>
      ones(words).updateStateByKey(total).window(10_000).saveAsTextFiles('out/w'),
    );
    expect(times).toEqual([...Array.from({ length: 11 }, (_, i) => 2000 + i * 1000), DAY]);
  });
});

test('a clock that goes back repeats no batch time', async () => {
  const rig = new Rig();
  await rig.deploy((words) => words.saveAsTextFiles('out/words'));
  await rig.feed(5000, 'a');
  expect((await rig.feed(3000, 'b')).batches).toEqual([]);
  await rig.tickAt(6000);
  expect([rig.lines('out/words-5000'), rig.lines('out/words-6000')]).toEqual([['a'], ['b']]);
});
