import { randomUUID } from 'node:crypto';
import { describe, expect, test, vi } from 'vitest';
import { sourceStream } from '../../engine/api/sources.ts';
import type { Sink, WriteContext } from '../../engine/connector.ts';
import { ExhaustedError } from '../../engine/errors.ts';
import { StreamingContext } from '../../engine/index.ts';
import { readHistory } from '../../engine/inspect/history.ts';
import { readStatus } from '../../engine/inspect/status.ts';
import { runBatches } from '../../engine/testing/index.ts';
import { site, vault } from '../backup/helpers.ts';
import { logSource } from '../support/log-source.ts';
import { Rig } from '../support/rig.ts';
import { lettersIn } from './helpers.ts';

/** Keeps every call that did not throw. */
function ledger(more: Partial<Sink<string>> = {}, before: Sink<string>['write'] = () => {}) {
  const calls: (WriteContext<string> & { records: string[] })[] = [];
  const write: Sink<string>['write'] = async (records, context) => {
    await before(records, context);
    calls.push({ ...context, records });
  };
  return { name: 'ledger', ...more, write, calls, all: () => calls.flatMap(({ records }) => records) };
}

const down = () => Promise.reject(new Error('connect ECONNREFUSED'));
const rejectBad: Sink<string>['write'] = (records, { reject }) =>
  records.filter((word) => word.startsWith('bad')).forEach((word) => reject(word, new Error('too bad')));
const statusOf = (rig: Rig) => readStatus(rig.scheduler.runtime.pipeline, rig.ports, { isAlive: true });

test('a sink gets each partition that has records, once its batch has committed, and nothing is left stored', async () => {
  const rig = new Rig();
  const sink = ledger({ close: vi.fn() }, async (_, { batch }) => expect((await rig.head()).batch).toBe(batch));
  await rig.deploy((words) => words.repartition(8).writeTo(sink));
  await rig.feed(1000, 'é', '𝒳');
  await rig.feed(2000);
  await rig.feed(3000, 'c');
  const places = sink.calls.map(({ batch, time, records }) => `${batch} ${time} ${records.length}`);
  expect(places).toEqual(['1 1000 1', '1 1000 1', '3 3000 1']);
  expect(sink.calls[0]!.partition).not.toBe(sink.calls[1]!.partition);
  expect(sink.all().sort()).toEqual(['c', 'é', '𝒳']);
  expect(rig.blobs()).toEqual([]);
  await rig.close();
  expect(sink.close).toHaveBeenCalledOnce();
});

test('listeners hear of a batch once, when a later tick has delivered it', async () => {
  const [rig, heard] = [new Rig(), []];
  let isDown = true;
  await rig.deploy((words) => words.writeTo(ledger({}, () => isDown && down())));
  rig.scheduler.runtime.pipeline.listeners.push({
    onBatchCompleted: ({ batch, records }) => heard.push([batch, records]),
  });
  await expect(rig.feed(1000, 'a', 'b')).rejects.toThrow('ECONNREFUSED');
  expect(heard).toEqual([]);
  isDown = false;
  await rig.feed(2000, 'c');
  expect(heard).toEqual([
    [1, 2],
    [2, 1],
  ]);
});

test('a batch that fails delivers nothing', async () => {
  const [rig, sink] = [new Rig(), ledger()];
  await rig.deploy((words) => {
    words.writeTo(sink);
    words.foreachRDD(down);
  });
  await expect(rig.feed(1000, 'a')).rejects.toThrow('ECONNREFUSED');
  expect(sink.calls).toEqual([]);
});

test('a sink that is down holds later batches back, and neither repeats nor delays the other outputs', async () => {
  const rig = new Rig();
  const tries: string[][] = [];
  let isDown = true;
  const shaky = ledger({ name: 'shaky' }, (records) => isDown && (tries.push(records.splice(0)), down()));
  const steady = ledger();
  const program = (words) => {
    const stamped = words.map((word) => `${word} ${randomUUID()}`);
    for (const sink of [shaky, steady]) stamped.writeTo(sink);
    stamped.saveAsTextFiles('out');
  };
  await rig.deploy(program, { onRecordError: 'dead-letter' });
  await expect(rig.feed(1000, 'a')).rejects.toMatchObject({ kind: 'transient' });
  await rig.deploy(program, { onRecordError: 'dead-letter' });
  await expect(rig.feed(2000, 'b')).rejects.toThrow('shaky failed: connect ECONNREFUSED');
  expect(steady.all()).toEqual(rig.lines('out-1000'));
  expect(await statusOf(rig)).toMatchObject({
    health: 'behind',
    committed: 1,
    reason: expect.stringContaining('Later batches wait until committed records are delivered: 1 for shaky.'),
    undelivered: [{ sinkId: 'shaky', records: 1 }],
  });

  isDown = false;
  await rig.feed(3000, 'c');
  expect(shaky.all().map((line) => line[0])).toEqual(['a', 'b', 'c']);
  expect(shaky.all()).toEqual(steady.all());
  expect(new Set(tries.flat())).toEqual(new Set([shaky.all()[0]]));
  expect(await lettersIn(rig.ports)).toEqual([]);
  expect((await statusOf(rig)).undelivered).toBeUndefined();
  expect(rig.blobs()).toEqual([]);
});

test('a mistake in write halts, and the records go once it is fixed', async () => {
  const [rig, fixed] = [new Rig(), ledger()];
  await rig.deploy((words) => words.writeTo(ledger({}, (records) => records[5]!.length)));
  await expect(rig.feed(1000, 'a')).rejects.toMatchObject({ kind: 'callback' });
  expect((await statusOf(rig)).health).toBe('halted');
  await rig.deploy((words) => words.writeTo(fixed));
  await rig.feed(2000, 'b');
  expect(fixed.all()).toEqual(['a', 'b']);
});

describe('a record that the destination will never take', () => {
  test.each([
    ['the policy', rejectBad, 'dead-letter', ['bad']],
    ['fixing the sink', () => {}, 'halt', []],
  ] as const)('halts, and %s is a way on', async (_, write, onRecordError, letters) => {
    const rig = new Rig();
    // Even a sink that swallows the error cannot pass over the record.
    const swallowing = ledger({ ordered: true }, async (...call) => (async () => rejectBad(...call))().catch(() => {}));
    await rig.deploy((words) => words.writeTo(swallowing));
    await expect(rig.feed(1000, 'a', 'bad')).rejects.toThrow(
      /ledger cannot take the record 'bad': too bad\nBatch 1000/,
    );
    const sink = ledger({}, write);
    await rig.deploy((words) => words.writeTo(sink), { onRecordError });
    const { batches } = await rig.feed(2000, 'b');
    expect(sink.all()).toEqual(['a', 'bad', 'b']);
    expect(await lettersIn(rig.ports)).toEqual(letters);
    expect(batches.map(({ deadLetters }) => deadLetters)).toEqual([letters.length]);
  });

  test("is one dead letter beside the batch's own, however often its write or another fails", async () => {
    const rig = new Rig();
    let failures = 0;
    const sink = ledger({ maxRecords: 2 }, (records, context) => {
      rejectBad(records, context);
      return records.includes('bad 2') && ++failures < 12 ? down() : undefined;
    });
    const program = (words) => words.map((word) => (word === 'own' ? JSON.parse(word) : word)).writeTo(sink);
    await rig.deploy(program, { onRecordError: 'dead-letter' });
    await expect(rig.feed(1000, 'bad 1', 'a', 'own', 'bad 2', 'b')).rejects.toThrow('ECONNREFUSED');
    await expect(rig.feed(2000)).rejects.toThrow('ECONNREFUSED');
    await rig.feed(3000, 'bad 3');
    expect(sink.all()).toEqual(['bad 1', 'a', 'bad 2', 'b', 'bad 3']);
    expect((await lettersIn(rig.ports)).sort()).toEqual(['bad 1', 'bad 2', 'bad 3', 'own']);
    const history = await readHistory(rig.ports.table, await rig.head());
    expect(history.reduce((sum, { deadLetters }) => sum + deadLetters, 0)).toBe(4);
    expect(rig.blobs()).toEqual([]);
  });
});

describe('large outputs', () => {
  const words = Array.from({ length: 4000 }, () => randomUUID());

  test('are shared among tasks, and the scheduler reads none of them', async () => {
    const [rig, sink] = [new Rig({ concurrency: 4 }), ledger()];
    await rig.deploy((stream) => stream.repartition(4).writeTo(sink));
    const { runtime } = rig.scheduler;
    const [invoke, read] = [vi.spyOn(runtime.invoker, 'invoke'), vi.fn()];
    runtime.ports = { ...rig.ports, objects: Object.assign(Object.create(rig.ports.objects), { read, delete() {} }) };
    await rig.feed(1000, ...words);
    const requests = invoke.mock.calls.map(([request]) => request).filter((request) => request.includes('"delivery"'));
    expect(requests.map(({ length }) => length < 1000)).toEqual([true, true, true, true]);
    expect(read).not.toHaveBeenCalled();
    expect(sink.all().sort()).toEqual(words.toSorted());
  });

  test('outlast a scheduler’s deadline with nothing repeated, and an ordered sink gets them as one partition', async () => {
    const rig = new Rig({ concurrency: 4, taskBytes: 0 });
    const slow = ledger({ maxRecords: 300, ordered: true }, () => rig.clock.advanceTo(rig.clock.now() + 6000));
    const plain = ledger({ name: 'plain' });
    await rig.deploy((stream) => {
      const spread = stream.repartition(3);
      for (const sink of [slow, plain]) spread.writeTo(sink);
    });
    rig.log.push(...words);
    expect((await rig.tickAt(1000, { deadline: 20_000 })).status).toBe('unfinished');
    expect((await statusOf(rig)).undelivered).toEqual([{ sinkId: 'ledger', records: 2800 }]);
    while ((await rig.head()).unpublished) await rig.scheduler.tick({ deadline: 0, stop: AbortSignal.abort() });
    expect(rig.blobs()).toEqual([]);
    expect(slow.all()).toEqual(plain.calls.sort((a, b) => a.partition - b.partition).flatMap(({ records }) => records));
    expect(slow.calls.map(({ partition, offset }) => [partition, offset])).toEqual(
      Array.from({ length: 14 }, (_, i) => [0, 300 * i]),
    );
  });

  test('that exhaust a task go through with the maxRecords that the error advises', async () => {
    const rig = new Rig();
    await rig.deploy((stream) => stream.writeTo(ledger()));
    const { invoker } = rig.scheduler.runtime;
    const invoke = invoker.invoke.bind(invoker);
    invoker.invoke = (request, lane) =>
      request.includes('"delivery"')
        ? Promise.reject(new ExhaustedError('A task ran out of time.', ''))
        : invoke(request, lane);
    await expect(rig.feed(1000, ...words)).rejects.toThrow('Give that sink a lower `maxRecords`');
    const sink = ledger({ maxRecords: 1500 });
    await rig.deploy((stream) => stream.writeTo(sink));
    await rig.feed(2000);
    expect(sink.calls.map(({ records }) => records.length)).toEqual([1500, 500, 1500, 500]);
  });
});

describe('records that wait while the code changes', () => {
  const to = (identity: string, before?: Sink<string>['write']) => ledger({ identity }, before);
  async function waiting(...sinks: Sink<string>[]) {
    const rig = new Rig();
    await rig.deploy((words) => sinks.forEach((sink, i) => words.map((word) => word + i).writeTo(sink)));
    await expect(rig.feed(1000, 'a')).rejects.toThrow('ECONNREFUSED');
    return rig;
  }

  test('follow their sink when it moves, and when its destination is corrected', async () => {
    const rig = await waiting(to('one', down), to('tow', down));
    const [one, two] = [to('one'), to('two')];
    await rig.deploy((words) => [two, one].forEach((sink) => words.writeTo(sink)));
    await rig.feed(2000);
    expect([one.all(), two.all()]).toEqual([['a0'], ['a1']]);
  });

  test.each(['', 'other'])('never go to a namesake (%j), and both remedies work', async (identity) => {
    for (const remedy of ['id', 'policy']) {
      const [rig, other, heir] = [await waiting(to('', down), to(identity)), to(identity), ledger({ name: 'heir' })];
      await rig.deploy((words) => words.writeTo(other));
      const { message } = await rig.feed(2000).catch((error) => error);
      const id = JSON.parse(/no longer in the pipeline. Give \{ id: (".*") \}/.exec(message)![1]!);
      if (remedy === 'id') await rig.deploy((words) => words.writeTo(heir, { id }));
      else await rig.deploy((words) => words.writeTo(other), { onRecordError: 'dead-letter' });
      await rig.feed(3000);
      expect(remedy === 'id' ? heir.all() : await lettersIn(rig.ports)).toEqual(['a0']);
      expect(other.calls).toEqual([]);
    }
  });
});

test('a backup carries waiting records, and later batches are of a new incarnation', async () => {
  const log = ['a', 'b', 'c'];
  const make = (sink: Sink<string>) => () => {
    const ssc = new StreamingContext({ name: 'p', batchInterval: 1000 });
    sourceStream(ssc.graph, logSource(log), 'log').writeTo(sink);
    return ssc;
  };
  const [origin, copy] = [site(), site()];
  const [first, second] = [ledger({ maxRecords: 1 }, ([word]) => word === 'b' && down()), ledger({ maxRecords: 1 })];
  await origin.load(make(first)());
  await expect(origin.tickAt(1000)).rejects.toThrow('ECONNREFUSED');
  const backup = vault(make(first));
  await backup.take(origin.ports);
  await backup.restore(copy.ports);
  log.push('d');
  await copy.load(make(second)());
  await copy.tickAt(2000);
  const { incarnation } = first.calls[0]!;
  expect(second.calls.map((call) => [call.records, call.batch, call.offset, call.incarnation === incarnation])).toEqual(
    [
      [['b'], 1, 0, true],
      [['c'], 1, 1, true],
      [['d'], 2, 0, false],
    ],
  );
});

test('runBatches writes to sinks, or shows what it would have written', async () => {
  const sink = ledger({ identity: 'books' });
  const run = (captureSinks: boolean) =>
    runBatches(
      { batchInterval: 1000, inputs: [[['a', 'b'], [], ['c']]], captureSinks, restartAfter: [1] },
      (_, words) => {
        words.writeTo(sink);
        words.filter((word) => word === 'a').writeTo(sink, { id: 'first' });
        return words.window(2000, 2000);
      },
    );
  expect(await run(true)).toEqual([
    { time: 1000, records: [], delivered: { 'ledger to books': ['a', 'b'], first: ['a'] } },
    { time: 2000, records: ['a', 'b'], delivered: {} },
    { time: 3000, records: [], delivered: { 'ledger to books': ['c'] } },
  ]);
  expect(sink.calls).toEqual([]);
  expect(await run(false)).toEqual([{ time: 2000, records: ['a', 'b'] }]);
  expect(sink.all()).toEqual(['a', 'b', 'a', 'c']);
  await run(false);
  expect(sink.calls.at(-1)!.incarnation).not.toBe(sink.calls[0]!.incarnation);
});

test.each([
  [(words) => words.writeTo(() => {}), 'must be an object with a method write'],
  [(words) => words.writeTo({ write() {} }), "The sink's name must be"],
  [(words) => words.writeTo(ledger({ maxRecords: 0 })), 'maxRecords of ledger must be'],
  [(words) => words.writeTo(ledger(), { name: 'x' }), 'writeTo has no option "name"'],
  [(words) => [1, 2].map(() => words.writeTo(ledger(), { id: 'x' })), 'already used by another writeTo'],
])('a wrong argument is refused at the call (%#)', (program, message) => {
  expect(() => new Rig().deploy(program)).toThrow(message);
});
