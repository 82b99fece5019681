// A context inside the user's own program, on the real clock and a real data directory.
import { expect, it, vi } from 'vitest';
import { temporaryFolder } from '../support/temporary-folder.ts';
import { add, context } from './helpers.ts';

function totals(dataDir, queue, onBatch = (..._args): unknown => undefined) {
  const ssc = context({ batchInterval: 20 });
  ssc.checkpoint(dataDir);
  const sums = ssc
    .queueStream(queue)
    .map((n) => ['sum', n])
    .updateStateByKey((values, sum = 0) => values.reduce(add, sum));
  const seen = { sum: undefined };
  sums.foreachRDD(async (rdd, time) => {
    [seen.sum] = await rdd.values().collect();
    await onBatch(ssc, seen.sum, time);
  });
  return { ssc, seen, sums };
}

const until = (check) => vi.waitFor(check, { timeout: 30_000, interval: 5 });

it('starts, tells its listeners, stops, and goes on in the next run', async () => {
  const dataDir = temporaryFolder();
  const queue = [[1, 2]];
  const { ssc, seen } = totals(dataDir, queue);
  const events = [];
  ssc.addStreamingListener({
    onStreamingStarted: () => events.push('started'),
    onBatchSubmitted: () => events.push('submitted'),
    onBatchStarted: () => events.push('begun'),
    onBatchCompleted: ({ records }) => events.push(`completed ${records}`),
  });
  expect(ssc.getState()).toBe('INITIALIZED');
  await ssc.start();
  expect(ssc.getState()).toBe('ACTIVE');
  expect(await ssc.awaitTerminationOrTimeout(1)).toBe(false);
  queue.push([4]);
  await until(() => expect(seen.sum).toBe(7));
  await ssc.stop({ graceful: true });
  await ssc.awaitTermination();
  expect([ssc.getState(), await ssc.awaitTerminationOrTimeout(0), queue]).toEqual(['STOPPED', true, []]);
  expect(events.slice(0, 4)).toEqual(['started', 'submitted', 'begun', 'completed 2']);
  await expect(ssc.start()).rejects.toThrow('cannot start again');

  // What the program starts with is not read twice; what it pushes later is new.
  const again = [[1, 2]];
  const next = totals(dataDir, again);
  await next.ssc.start();
  again.push([10]);
  await until(() => expect(next.seen.sum).toBeGreaterThan(7));
  await next.ssc.stop();
  expect(next.seen.sum).toBe(17);
});

it('rejects awaitTermination with the error that halted it, and loses nothing', async () => {
  const dataDir = temporaryFolder();
  const broken = totals(dataDir, [[5]], () => Promise.reject(new Error('database is down')));
  const onBatchFailed = vi.fn();
  broken.ssc.addStreamingListener({ onBatchFailed });
  await broken.ssc.start();
  await expect(broken.ssc.awaitTermination()).rejects.toThrow(/foreachRDD .* database is down/);
  expect([broken.ssc.getState(), onBatchFailed.mock.calls.length]).toEqual(['STOPPED', 1]);

  const fixed = totals(dataDir, [], (ssc) => ssc.stop({ graceful: true }));
  await fixed.ssc.start();
  await fixed.ssc.awaitTermination();
  expect(fixed.seen.sum).toBe(5);
});

it('leaves a stuck batch to the next run when the stop is not graceful', async () => {
  const dataDir = temporaryFolder();
  const stuck = totals(dataDir, [[5]], () => new Promise(() => {}));
  await stuck.ssc.start();
  await until(() => expect(stuck.seen.sum).toBe(5));
  await stuck.ssc.stop();

  const next = totals(dataDir, [[5]], (ssc) => ssc.stop());
  await next.ssc.start();
  await next.ssc.awaitTermination();
  expect(next.seen.sum).toBe(5);
});

it('lets the program slice what is remembered', async () => {
  const { ssc, sums } = totals(temporaryFolder(), [[1], [2]]);
  ssc.remember(600_000);
  const times = [];
  ssc.addStreamingListener({ onBatchCompleted: ({ time }) => times.push(time) });
  await ssc.start();
  await until(() => expect(times.length).toBeGreaterThan(1));
  const batches = await Promise.all(sums.slice(0, times[1]).map((rdd) => rdd.values().collect()));
  await ssc.stop();
  expect(batches.flat()).toEqual([1, 3]);
});

it('refuses to start with no output, or on a data directory that is in use', async () => {
  const silent = context();
  silent.queueStream([]);
  await expect(silent.start()).rejects.toThrow('has no output');
  expect(silent.getState()).toBe('STOPPED');

  const dataDir = temporaryFolder();
  const first = totals(dataDir, []).ssc;
  await first.start();
  await expect(totals(dataDir, []).ssc.start()).rejects.toThrow(dataDir);
  await first.stop();
});
