import { expect, test, vi } from 'vitest';
import { collect, started, totals } from '../../test/support/inspected-pipeline.ts';
import { INTERVAL_ID } from '../plan/compatibility.ts';
import { Lease } from '../scheduler/lease.ts';
import { listBlobs } from '../storage/blobs.ts';
import { readHead } from '../storage/head.ts';
import { dropStored } from './drop.ts';
import { dumpState } from './state.ts';

const input = [['a'], ['a'], ['a']];
const stateOf = (harness, id = 'totals') => collect(dumpState(harness.ports, id));

test('an id that the code no longer has can be read and dropped, and the rest is kept', async () => {
  const harness = await started(totals(input, { ids: ['totals', 'old'] }));
  await harness.tickAt(1000);
  await expect(harness.load(totals(input))).rejects.toThrow(/"old" .* is no longer in the pipeline/);
  expect(await stateOf(harness, 'old')).toEqual([['a', 1]]);

  expect(await dropStored(harness.ports, 'old')).toEqual({ description: 'updateStateByKey', plannedBytes: 0 });
  await harness.load(totals(input));
  await harness.tickAt(2000);
  expect(await stateOf(harness)).toEqual([['a', 2]]);
  await expect(stateOf(harness, 'old')).rejects.toThrow(/No state has the id "old"/);
});

test('state that the code still has starts afresh, in a warm process too, and its blobs go', async () => {
  const harness = await started(totals(input));
  await harness.tickAt(1000);
  await dropStored(harness.ports, 'totals');
  expect(await collect(listBlobs(harness.ports))).toEqual([]);
  await harness.tickAt(2000);
  expect(await stateOf(harness)).toEqual([['a', 1]]);
});

test('remembered batches go with their id', async () => {
  const ssc = totals(input);
  ssc.remember(5000);
  const harness = await started(ssc);
  await harness.tickAt(1000);
  await dropStored(harness.ports, 'totals');
  expect([...(await readHead(harness.ports)).head.manifest.value.stores.keys()]).toEqual(['\0remembered words']);
});

test('a file that is not published yet keeps the blob that it shares with the state', async () => {
  const harness = await started(totals(input));
  vi.spyOn(harness.ports.objects, 'put').mockRejectedValueOnce(new Error('no room'));
  await expect(harness.tickAt(1000)).rejects.toThrow('no room');
  await dropStored(harness.ports, 'totals');
  await harness.tickAt(1000);
  expect(await harness.ports.objects.stat('out/totals-1000/part-00000')).toMatchObject({ size: '(a,1)\n'.length });
});

test('dropping a source takes its share of the open plan, and says how much that was', async () => {
  const harness = await started(totals([['a'], ['a', 'bad'], ['a']]));
  await harness.tickAt(1000);
  await expect(harness.tickAt(2000)).rejects.toThrow('a bad word');
  expect(await dropStored(harness.ports, 'words')).toMatchObject({ plannedBytes: 2 });
  await harness.tickAt(3000);
  expect(await stateOf(harness)).toEqual([['a', 2]]);
});

test('saved progress, which was computed from the dropped state, goes too', async () => {
  const harness = await started(totals([['a', 'b', 'c', 'd'], []]), { taskBytes: 0, concurrency: 1 });
  await harness.tickAt(1000);
  await harness.load(totals([[], ['a']]));
  harness.clock.advanceTo(2000);
  expect(await harness.scheduler.tick({ deadline: 0 })).toMatchObject({ status: 'unfinished' });
  const progress = async () => (await readHead(harness.ports)).head.plan.value.progress;
  expect(await progress()).toBeDefined();
  await dropStored(harness.ports, 'totals');
  expect(await progress()).toBeUndefined();
  await harness.tickAt(2000);
  expect(await stateOf(harness)).toEqual([['a', 1]]);
});

test('dropping the interval keeps all state', async () => {
  const harness = await started(totals(input));
  await harness.tickAt(1000);
  await expect(harness.load(totals(input, { batchInterval: 2000 }))).rejects.toThrow(/batch interval was/);
  await dropStored(harness.ports, INTERVAL_ID);
  await harness.load(totals(input, { batchInterval: 2000 }));
  await harness.tickAt(2000);
  expect(await stateOf(harness)).toEqual([['a', 2]]);
});

test('a wrong id changes nothing, and lists the ids', async () => {
  const harness = await started(totals(input));
  await expect(dropStored(harness.ports, INTERVAL_ID)).rejects.toThrow(/has not run here yet/);
  await harness.tickAt(1000);
  const before = await readHead(harness.ports);
  await expect(dropStored(harness.ports, 'x')).rejects.toThrow('The ids are "words", "totals", "batch-interval".');
  expect(await readHead(harness.ports)).toEqual(before);
});

test("it waits for a scheduler's lease, and gives up when its patience ends", async () => {
  const harness = await started(totals(input));
  const { ports, clock } = harness;
  await harness.tickAt(1000);
  const lease = await Lease.take(ports, await readHead(ports), 30_000);
  await expect(dropStored(ports, 'totals')).rejects.toThrow(/busy with a batch/);

  const sleep = vi.spyOn(clock, 'sleep');
  const dropping = dropStored(ports, 'totals', { patience: 5000 });
  await vi.waitFor(() => expect(sleep).toHaveBeenCalled());
  await lease.write({}, { release: true });
  clock.advanceTo(2000);
  await expect(dropping).resolves.toMatchObject({ description: 'updateStateByKey' });
});
