import { createServer } from 'node:http';
import { setImmediate, setTimeout } from 'node:timers/promises';
import { MillraceError } from 'millrace';
import { describe, expect, it } from 'vitest';
import { Rig } from '../support/rig.ts';
import { add, context, outputOf } from './helpers.ts';

const upTo = (count) => Array.from({ length: count }, (_, i) => i);
const fail = (error) => Promise.reject(error);

async function rigOf(fn, options = {}) {
  const rig = new Rig();
  await rig.deploy((words) => words.mapAsync(fn, { retries: 1, ...options }).saveAsTextFiles('out/a'), {
    onRecordError: 'dead-letter',
  });
  const letters = () =>
    [...rig.stored()]
      .filter(([path]) => /dead-letters.*part-/.test(path))
      .flatMap(([, bytes]) => bytes.toString().trimEnd().split('\n'))
      .map((line) => JSON.parse(line));
  return Object.assign(rig, { letters });
}

it('keeps the order, with as many calls at once as it may and no more', async () => {
  let [running, most] = [0, 0];
  const slow = async (n) => {
    most = Math.max(most, ++running);
    await setTimeout((n * 7) % 4);
    running--;
    return n * 2;
  };
  const output = await outputOf([upTo(200), [], [7]], (s) => s.mapAsync(slow, { concurrency: 8 }));
  expect(output).toEqual([upTo(200).map((n) => n * 2), [], [14]]);
  expect(most).toBe(8);
});

it('holds its input back behind a slow call', async () => {
  let [read, called, passed, mostHeld, mostAhead] = [0, 0, 0, 0, 0];
  const call = async (n) => {
    mostAhead = Math.max(mostAhead, ++called - passed);
    if (n === 0) await setTimeout(30);
    return 1;
  };
  const output = await outputOf([[0]], (s) =>
    s
      .mapPartitions((records) => (records.length > 0 ? upTo(20_000) : []))
      .filter(() => (mostHeld = Math.max(mostHeld, ++read - passed)))
      .mapAsync(call, { concurrency: 4 })
      .filter(() => ++passed)
      .mapAsync(async (n) => n)
      .reduce(add),
  );
  expect(output).toEqual([[20_000]]);
  expect(mostAhead).toBe(64);
  expect(mostHeld).toBeLessThanOrEqual(4096 + 64);
});

it('keeps event times, also after a window and beside another branch', async () => {
  const later = (record) => setImmediate(record);
  const build = (s) => {
    const timed = s.withEventTime((time) => time, { delay: 0 });
    return timed
      .mapAsync((time) => later(['a', time]))
      .union(timed.map((time) => ['b', time]))
      .byWindow({ length: 10 })
      .reduce(add)
      .mapAsync(([, { value }]) => later(['all', value]))
      .byWindow({ length: 20 })
      .reduce(add);
  };
  const output = await outputOf([[1, 12, 2, 25], [47]], build, { flush: true });
  expect(output.flat().map(([, { start, value }]) => [start, value])).toEqual([
    [0, 30],
    [20, 50],
    [40, 94],
  ]);
});

it('retries with the record as it came', async () => {
  let calls = 0;
  const flaky = async (record) => (record.n++, ++calls < 3 ? fail(new Error('once more')) : record);
  expect(await outputOf([[{ n: 0 }]], (s) => s.mapAsync(flaky))).toEqual([[{ n: 1 }]]);
  expect(calls).toBe(3);
});

it('halts on a bad record, names it and its place, and starts no more calls', async () => {
  let calls = 0;
  const call = async (n) => (calls++, n === 1 ? fail(new Error('no such site')) : setTimeout(1, n));
  await expect(outputOf([upTo(2000)], (s) => s.mapAsync(call, { retries: 0, concurrency: 2 }))).rejects.toThrow(
    /^mapAsync failed on the record 1 from input-1, batch 0, record 1: no such site/,
  );
  const atHalt = calls;
  await setTimeout(20);
  expect(calls).toBe(atHalt);
});

it.each([{ concurrency: 0 }, { timeout: 0 }, { retries: -1 }, { retry: 1 }])('refuses %j', (options) => {
  const stream = context().queueStream([]);
  expect(() => stream.mapAsync(async (n) => n, options)).toThrow(Object.keys(options)[0]);
});

describe("under 'dead-letter'", () => {
  const picky = async (word) => (word.startsWith('bad') ? fail(new Error('unknown')) : word);

  it.each([0, 1])('sets bad records aside, first or alone in a batch, with %i retries', async (retries) => {
    const rig = await rigOf(picky, { concurrency: 2, retries });
    await rig.feed(1000, 'bad1', 'bad2', 'bad3', 'bad4', 'é');
    await rig.feed(2000, 'bad5');
    expect(rig.lines('out/a-1000')).toEqual(['é']);
    expect(rig.letters().map(({ record }) => record)).toEqual(['bad1', 'bad2', 'bad3', 'bad4', 'bad5']);
  });

  it('sets aside a record that never gets an answer, and aborts its call', async () => {
    const signals: AbortSignal[] = [];
    const call = (word, { signal }) => (word === 'hangs' ? new Promise(() => signals.push(signal)) : word);
    const rig = await rigOf(call, { timeout: 20 });
    await rig.feed(1000, 'a', 'hangs', 'b');
    expect(rig.lines('out/a-1000')).toEqual(['a', 'b']);
    expect(rig.letters()).toMatchObject([{ operator: 'mapAsync', record: 'hangs', error: /timed out after 20 ms/ }]);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, true]);
  });

  const outages = { 'any error': () => fail(new Error('oh no')), silence: () => new Promise(() => {}) };
  it.each(Object.entries(outages))('loses nothing to an outage that shows as %s', async (_name, outage) => {
    let isDown = true;
    const rig = await rigOf((word) => (isDown ? outage() : word), { timeout: 10, retries: 0 });
    await expect(rig.feed(1000, 'a', 'b', 'c')).rejects.toMatchObject({ kind: 'transient' });
    isDown = false;
    await rig.tickAt(2000);
    isDown = true;
    await expect(rig.feed(3000, 'd')).rejects.toThrow(/mapAsync failed, and what it calls seems to be down/);
    isDown = false;
    await rig.tickAt(4000);
    expect([rig.lines('out/a-1000'), rig.lines('out/a-3000'), rig.letters()]).toEqual([['a', 'b', 'c'], ['d'], []]);
  });

  it.each([2, 3, 4, 5, 6])('blames no record for an outage that ends after %i calls', async (length) => {
    let failures = 0;
    const rig = await rigOf(async (word) => (failures-- > 0 ? fail(new Error('oh no')) : word));
    await rig.feed(1000, 'a');
    failures = length;
    await rig.feed(2000, 'b', 'c');
    expect([rig.lines('out/a-2000'), rig.letters()]).toEqual([['b', 'c'], []]);
  });

  it('knows a closed port or a busy service, though a cache answers for the good record', async () => {
    const server = createServer();
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    const { port } = server.address() as { port: number };
    await new Promise((resolve) => server.close(resolve));
    const causes = [
      () => fetch(`http://127.0.0.1:${port}/`),
      () => fail(Object.assign(new Error('no'), { response: { status: 503 } })),
      () => fail(new Error('HTTP 429')),
      () => fail(new MillraceError('transient', 'later')),
    ];
    for (const cause of causes) {
      const rig = await rigOf((word) => (word === 'cached' ? word : cause()), { retries: 0 });
      await expect(rig.feed(1000, 'cached', 'new')).rejects.toThrow(/seems to be down/);
    }
  });

  it('takes the word of a callback that blames its records, as the error advises', async () => {
    const rig = await rigOf(picky, { retries: 0 });
    await expect(rig.feed(1000, 'bad1', 'bad2', 'bad3')).rejects.toThrow("throw new MillraceError('input'");
    const fixed = await rigOf(() => fail(new MillraceError('input', 'HTTP 503 is no device')));
    await fixed.feed(1000, 'bad1', 'bad2', 'bad3');
    expect(fixed.letters()).toHaveLength(3);
  });
});
