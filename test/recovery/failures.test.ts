import { describe, expect, test, vi } from 'vitest';
import { sourceStream } from '../../engine/api/sources.ts';
import { Compute, inlineInvoker } from '../../engine/compute/compute.ts';
import { MillraceError, type State } from '../../engine/index.ts';
import { Runner } from '../../engine/scheduler/runner.ts';
import { Scheduler } from '../../engine/scheduler/scheduler.ts';
import type { Source } from '../../engine/contract/source.ts';
import { countWords, gate, ones, type Program, Rig, total } from '../support/rig.ts';

const fail = () => {
  throw new Error('out of order');
};

describe('of two outputs, one throws', () => {
  const broken: Record<string, Program> = {
    foreachRDD: (words) => words.foreachRDD(fail),
    foreachPartition: (words) => words.foreachPartition(fail),
    'a file output': (words) => words.map(fail).saveAsTextFiles('out/broken'),
  };
  const cases = Object.keys(broken).flatMap((name) => [0, 1e6].map((taskBytes) => ({ name, taskBytes })));

  test.each(cases)('$name, taskBytes $taskBytes: the batch is not done', async ({ name, taskBytes }) => {
    const rig = new Rig({ taskBytes });
    const onBatchCompleted = vi.fn();
    await rig.deploy((words, ssc) => {
      ssc.addStreamingListener({ onBatchCompleted });
      countWords(words, ssc);
      broken[name]!(words, ssc);
    });
    await expect(rig.feed(1000, 'a')).rejects.toThrow('out of order');
    await expect(rig.feed(2000, 'a')).rejects.toThrow('out of order');
    expect((await rig.head()).batch).toBe(0);
    expect([...rig.stored().keys()]).toEqual(['pipeline/head']);
    expect(onBatchCompleted).not.toHaveBeenCalled();

    await rig.deploy(countWords);
    await rig.tickAt(3000);
    expect([rig.lines('out/totals-1000'), rig.lines('out/totals-3000')]).toEqual([['(a,1)'], ['(a,2)']]);
  });
});

test('a batch whose transform callback throws is not passed over, and its messages are received once', async () => {
  const rig = new Rig();
  const queue = rig.ports.queue('sqsStream-1');
  await rig.deploy((_, ssc) =>
    ssc
      .sqsStream()
      .transform((rdd, time) => (time === 1000 ? fail() : rdd))
      .saveAsTextFiles('out/words'),
  );
  await queue.send(['a']);
  for (const time of [1000, 2000]) await expect(rig.tickAt(time)).rejects.toThrow('out of order');
  expect(queue.messages.size).toBe(0);

  await rig.deploy((_, ssc) => ssc.sqsStream().saveAsTextFiles('out/words'));
  await rig.tickAt(3000);
  expect(rig.lines('out/words-1000')).toEqual(['a']);
});

test.each(['graceful', 'abrupt'])('a %s stop during a slow task resumes with no gap or repeat', async (how) => {
  const rig = new Rig();
  const slow = gate();
  const program: Program = (words, ssc) => {
    countWords(words, ssc);
    words.saveAsTextFiles('out/words');
    words.foreachRDD(slow.pass);
  };
  await rig.deploy(program);
  rig.log.push('a', 'b');
  rig.clock.advanceTo(1000);
  const runner = new Runner(rig.scheduler, { immediate: true });
  await slow.reached;
  rig.log.push('a', 'c');
  if (how === 'graceful') {
    runner.stop({ graceful: true });
    slow.open();
  } else {
    runner.abandon();
  }
  await runner.done;
  expect(await rig.head()).toMatchObject({ batch: how === 'graceful' ? 1 : 0 });
  expect(await rig.head()).not.toHaveProperty('leasedUntil');

  slow.open();
  await rig.deploy(program);
  await rig.tickAt(2000);
  expect(rig.lines('out/words-1000')).toEqual(['a', 'b']);
  expect(rig.lines('out/words-2000')).toEqual(['a', 'c']);
  expect(rig.lines('out/totals-2000')).toEqual(['(a,2)', '(b,1)', '(c,1)']);
});

test('a warm function that failed a task once runs its retry afresh', async () => {
  const rig = new Rig();
  let failures = 0;
  await rig.deploy((words) => {
    const lists = ones(words).mapValues((one): number[] => [one]);
    const append = (list: number[], more: number[]) => (list.push(...more), list);
    lists.updateStateByKey((more, list: number[] = []) => more.reduce(append, list)).saveAsJsonFiles('out/update');
    lists.reduceByKeyAndWindow(append, 3000).saveAsJsonFiles('out/window');
    lists
      .mapWithState((key, more, state: State<number[]>) => {
        state.update(append(state.getOption() ?? [], more!));
        return [key, state.get()];
      })
      .saveAsJsonFiles('out/map');
    words.foreachRDD((_, time) => time === 2000 && failures++ === 0 && fail());
  });
  await rig.feed(1000, 'a');
  const { batches } = await rig.feed(2000, 'a');
  expect(batches[0]?.tasks).toMatchObject([{ attempts: 2 }]);
  for (const name of ['update', 'window', 'map']) expect(rig.lines(`out/${name}-2000`), name).toEqual(['["a",[1,1]]']);
});

describe('a scheduler that wakes after its successor has cleaned up', () => {
  async function overtaken() {
    const rig = new Rig();
    const onBatchFailed = vi.fn();
    await rig.deploy((words, ssc) => {
      ssc.addStreamingListener({ onBatchFailed });
      countWords(words, ssc);
    });
    await rig.feed(1000, 'a');
    const { pipeline } = rig.scheduler.runtime;
    const cold = inlineInvoker(new Compute(pipeline, rig.ports));
    const stall = gate();
    const invoke = (request: string) => stall.pass().then(() => cold.invoke(request, 0));
    rig.log.push('a');
    rig.clock.advanceTo(2000);
    const sleeper = new Scheduler(pipeline, rig.ports, { ...cold, invoke }).tick();
    await stall.reached;
    await rig.tickAt(2000);
    return { rig, sleeper, wake: stall.open, onBatchFailed };
  }

  test('reports no damage', async () => {
    const { rig, sleeper, wake, onBatchFailed } = await overtaken();
    wake();
    expect(await sleeper).toEqual({ status: 'busy', batches: [] });
    expect(onBatchFailed).not.toHaveBeenCalled();
    expect(rig.lines('out/totals-2000')).toEqual(['(a,2)']);
  });

  test('reports none either if it cannot find out who has the lease', async () => {
    const { rig, sleeper, wake } = await overtaken();
    const { table } = rig.ports;
    const get = table.get.bind(table);
    table.get = (key) => (key.name === 'head' ? Promise.reject(new MillraceError('transient', 'Busy')) : get(key));
    wake();
    await expect(sleeper).rejects.toMatchObject({ kind: 'transient' });
  });
});

describe('an output path that cannot be written', () => {
  async function stuck() {
    const rig = new Rig();
    const { objects } = rig.ports;
    const put = objects.put.bind(objects);
    const refusal = new MillraceError('storage', 'No such bucket');
    const refusing = vi.spyOn(objects, 'put');
    refusing.mockImplementation((path, bytes) =>
      path.startsWith('typo/') ? Promise.reject(refusal) : put(path, bytes),
    );
    await rig.deploy((words) => ones(words).updateStateByKey(total).saveAsTextFiles('typo/totals'));
    await expect(rig.feed(1000, 'a')).rejects.toThrow('No such bucket');
    await expect(rig.feed(2000, 'a')).rejects.toThrow('No such bucket');
    expect((await rig.head()).batch).toBe(1);
    return { rig, refusing };
  }

  test('holds later batches back until it can', async () => {
    const { rig, refusing } = await stuck();
    refusing.mockRestore();
    await rig.tickAt(3000);
    expect([rig.lines('typo/totals-1000'), rig.lines('typo/totals-3000')]).toEqual([['(a,1)'], ['(a,2)']]);
  });

  test('can be fixed in the code, and the committed files are kept', async () => {
    const { rig } = await stuck();
    const warn = vi.spyOn(rig.ports.log, 'warn');
    await rig.deploy(countWords);
    await rig.tickAt(3000);
    expect([rig.lines('_millrace/stranded/1000-0'), rig.lines('out/totals-3000')]).toEqual([['(a,1)'], ['(a,2)']]);
    expect(warn).toHaveBeenCalledWith(expect.stringMatching(/typo\/totals-1000.*_millrace\/stranded\/1000-0/));
  });
});

describe('nothing piles up', () => {
  /** Every cut writes to storage, and finds no records. */
  const restless: Source<string> = {
    name: 'restless',
    identity: 'nothing',
    async cut(context) {
      const memory = await context.memory();
      await memory.load(['last']);
      memory.set('last', context.ports.uniqueId());
      return { cursor: null, splits: [] };
    },
    async read() {},
  };

  test('while a task with a parked request keeps failing', async () => {
    const rig = new Rig({ maxPayloadBytes: 100 });
    await rig.deploy((words) => words.foreachRDD(fail));
    await expect(rig.feed(1000, 'a')).rejects.toThrow('out of order');
    expect(rig.blobs()).toEqual([]);
  });

  test('while a transform callback keeps failing', async () => {
    const rig = new Rig();
    await rig.deploy((_, ssc) => sourceStream(ssc.graph, restless, undefined).transform(fail).print());
    for (const time of [1000, 2000, 3000]) await expect(rig.tickAt(time)).rejects.toThrow('out of order');
    expect(rig.blobs()).toHaveLength(1);
  });

  test('over drains that find nothing', async () => {
    const rig = new Rig();
    await rig.deploy((_, ssc) => sourceStream(ssc.graph, restless, undefined).print());
    for (let i = 0; i < 5; i++) expect((await rig.scheduler.tick({ drain: true })).status).toBe('drained');
    expect(rig.blobs()).toHaveLength(1);
  });

  test('when a batch takes many invocations', async () => {
    const rig = new Rig({ taskBytes: 0, concurrency: 4 });
    await rig.deploy((words) => words.repartition(4).repartition(4).saveAsTextFiles('out/words'));
    rig.log.push(...Array.from({ length: 3000 }, (_, i) => `word ${i}`));
    let invocations = 1;
    while ((await rig.scheduler.tick({ deadline: 0 })).status === 'unfinished') invocations++;
    expect(invocations).toBeGreaterThan(5);
    expect(rig.lines('out/words-0')).toEqual(rig.log.toSorted());
    expect(rig.blobs()).toEqual([]);
  });
});
