import { expect, test, vi } from 'vitest';
import { started, totals } from '../../test/support/inspected-pipeline.ts';
import { MillraceError } from '../errors.ts';
import { encodeValue } from '../storage/frames.ts';
import { HISTORY_SPACE, historyKey, startFailureKey, SUCCESS_NAME } from '../storage/names.ts';
import { setPaused } from './control.ts';
import { readDeadLetters } from './dead-letters.ts';
import { readStatus } from './status.ts';

const statusOf = (harness, options?) => readStatus(harness.scheduler.runtime.pipeline, harness.ports, options);

test('a pipeline goes from never run, to running, to behind, to stopped', async () => {
  const harness = await started(totals([['a', 'b'], ['a']]));
  expect(await statusOf(harness)).toMatchObject({ health: 'never-run', batches: [], committed: 0 });
  await harness.tickAt(1000);
  await harness.tickAt(2000);
  expect(await statusOf(harness)).toMatchObject({
    health: 'running',
    lag: 0,
    stores: [{ id: 'totals', kind: 'state', keys: 2 }],
    batches: [
      { time: 1000, records: 2, tasks: [{ name: 'words → totals' }] },
      { time: 2000, records: 1 },
    ],
  });
  expect((await harness.ports.table.get(historyKey(1))).value.length).toBeLessThan(900);
  expect(await statusOf(harness, { isAlive: false })).toMatchObject({ health: 'stopped' });

  harness.clock.advanceTo(33_000);
  const reason = 'The next batch was due 30 s ago, and has not been started.';
  expect(await statusOf(harness)).toMatchObject({ health: 'behind', lag: 30_000, reason });
  harness.clock.advanceTo(600_000);
  expect(await statusOf(harness)).toMatchObject({ health: 'stopped' });
});

test('a backlog, or a batch longer than the interval, is behind', async () => {
  const harness = await started(totals([['a'], ['a']]));
  const { pipeline, invoker } = harness.scheduler.runtime;
  const backlog = { amount: 2_500_000, unit: 'bytes' };
  vi.spyOn(pipeline.sources.get('words'), 'cut').mockResolvedValueOnce({ cursor: null, splits: [], backlog });
  await harness.tickAt(1000);
  expect(await statusOf(harness)).toMatchObject({
    health: 'behind',
    reason: expect.stringContaining('2.5 MB in words'),
    sources: [{ id: 'words', backlog }],
  });

  const invoke = invoker.invoke.bind(invoker);
  invoker.invoke = (...args) => (harness.clock.advanceTo(3500), invoke(...args));
  await harness.tickAt(2000);
  expect(await statusOf(harness)).toMatchObject({ health: 'behind', reason: expect.stringContaining('took 1.5 s') });
});

test('a failing callback halts, and a busy service only delays', async () => {
  const harness = await started(totals([['bad']]));
  const invoke = vi.spyOn(harness.scheduler.runtime.invoker, 'invoke');
  invoke.mockRejectedValue(new MillraceError('transient', 'busy'));
  await expect(harness.tickAt(1000)).rejects.toThrow('busy');
  expect(await statusOf(harness)).toMatchObject({ health: 'behind', lastError: { message: 'busy' } });

  invoke.mockRestore();
  await expect(harness.tickAt(1000)).rejects.toThrow('a bad word');
  const lastError = { kind: 'callback', attempts: 2, message: expect.stringContaining('a bad word') };
  expect(await statusOf(harness)).toMatchObject({ health: 'halted', openBatch: 1000, lastError });
});

test('code that does not fit the stored data is reported', async () => {
  const harness = await started(totals([['a']]));
  await harness.tickAt(1000);
  const renamed = totals([], { ids: ['sums'] }).graph.seal();
  const conflicts = [expect.stringContaining('"totals" (updateStateByKey) is no longer in the pipeline')];
  expect(await readStatus(renamed, harness.ports)).toMatchObject({ health: 'running', conflicts });
  expect(await readStatus(renamed, harness.ports, { isAlive: false })).toMatchObject({ health: 'halted', conflicts });
});

test('a paused pipeline invokes no compute, and goes on when resumed', async () => {
  const harness = await started(totals([['a'], ['a'], ['a']]));
  const invoke = vi.spyOn(harness.scheduler.runtime.invoker, 'invoke');
  expect([await setPaused(harness.ports, true), await setPaused(harness.ports, true)]).toEqual([true, false]);
  for (const time of [1000, 2000]) expect(await harness.tickAt(time)).toEqual({ status: 'paused', batches: [] });
  expect(invoke).not.toHaveBeenCalled();
  expect(await statusOf(harness)).toMatchObject({ health: 'paused' });

  await setPaused(harness.ports, false);
  expect((await harness.tickAt(3000)).batches).toHaveLength(1);
  expect(invoke).toHaveBeenCalledOnce();
});

test('history stays in order past the end of the ring, and only what is new is read again', async () => {
  const harness = await started(totals([]));
  for (let batch = 1; batch <= 205; batch++) await harness.tickAt(batch * 1000);
  const numbers = (from) => Array.from({ length: 200 }, (_, i) => from + i);
  const { batches: known } = await statusOf(harness);
  expect(known.map(({ batch }) => batch)).toEqual(numbers(6));

  await harness.tickAt(206_000);
  const [get, list] = ['get', 'list'].map((method) => vi.spyOn(harness.ports.table, method));
  expect((await statusOf(harness, { known })).batches.map(({ batch }) => batch)).toEqual(numbers(7));
  expect(get.mock.calls.filter(([key]) => key.space === HISTORY_SPACE)).toEqual([[historyKey(206)]]);
  expect(list).not.toHaveBeenCalled();

  expect((await statusOf(await started(totals([])), { known })).batches).toEqual([]);
});

test('dead letters come latest first, and only once published', async () => {
  const input = [...Array(8).fill([]), ['bad'], ['bad', 'a', 'bad'], ['bad']];
  const harness = await started(totals(input, { onRecordError: 'dead-letter' }));
  for (const time of [9000, 10_000, 11_000]) await harness.tickAt(time);
  await harness.ports.objects.delete([`_millrace/dead-letters/11000/${SUCCESS_NAME}`]);
  const letters = await readDeadLetters(harness.ports, 10);
  expect(letters.map(({ time }) => time)).toEqual([10_000, 10_000, 9000]);
  const position = 'words, batch 9, record 0';
  expect(letters[0]).toEqual({ time: 10_000, operator: 'map', position, error: 'a bad word', record: '"bad"' });
  expect(await readDeadLetters(harness.ports, 1)).toHaveLength(1);

  await harness.ports.objects.put('_millrace/dead-letters/9000/part-00000', Buffer.from('{"form'));
  await expect(readDeadLetters(harness.ports, 10)).rejects.toThrow(/9000\/part-00000 is damaged/);
});

test('a dead letter is one line, whatever separators its record holds', async () => {
  const harness = await started(totals([]));
  const record = 'one\u2028two\u2029three';
  const letter = { format: 1, time: 1000, operator: 'map', error: 'a bad word', record };
  await harness.ports.objects.put('_millrace/dead-letters/1000/part-00000', Buffer.from(`${JSON.stringify(letter)}\n`));
  await harness.ports.objects.put(`_millrace/dead-letters/1000/${SUCCESS_NAME}`, new Uint8Array());
  expect(await readDeadLetters(harness.ports, 10)).toMatchObject([{ record: `"${record}"` }]);
});

test("a function's failure to start halts, until its work or its silence shows that it has started", async () => {
  const harness = await started(totals([['a'], ['a']]));
  const fail = (kind) => {
    const record = { at: harness.clock.now(), error: { message: 'No rates.csv' } };
    return harness.ports.table.put(startFailureKey(kind), encodeValue(record));
  };
  const failing = async () => (await statusOf(harness)).startFailures?.map((failure) => failure.function);
  for (const kind of ['scheduler', 'compute', 'receiver']) await fail(kind);
  expect(await statusOf(harness)).toMatchObject({ health: 'halted', reason: expect.stringContaining('No rates.csv') });
  expect(await failing()).toEqual(['scheduler', 'receiver']);

  const invoke = vi.spyOn(harness.scheduler.runtime.invoker, 'invoke');
  invoke.mockRejectedValue(new MillraceError('transient', 'crashed'));
  await expect(harness.tickAt(1000)).rejects.toThrow('crashed');
  expect(await failing()).toEqual(['compute', 'receiver']);
  invoke.mockRestore();
  await harness.tickAt(2000);
  expect(await failing()).toEqual(['receiver']);
  await harness.tickAt(200_000);
  expect(await failing()).toBeUndefined();
});
