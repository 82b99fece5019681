import { randomBytes } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { LOG_BYTES_PER_BATCH } from '../../engine/aws/defaults.ts';
import { Receiver } from '../../engine/index.ts';
import { clockHandler } from '../../functions/clock.ts';
import { countWords } from '../../localstack/word-counts.ts';
import { Puppet } from '../queues/helpers.ts';
import { startEmulators } from '../support/emulators.ts';
import { startHttpMock } from '../support/http-mock.ts';
import { startFeed } from './feed.ts';
import { deployWordCount, INTERVAL, START, TASK_TIMEOUT } from './handlers.ts';

let emulators;
let logged;
beforeAll(async () => void (emulators = await startEmulators()));
afterAll(() => emulators.stop());
beforeEach(() => {
  logged = [];
  const spy = vi.spyOn(process.stdout, 'write').mockImplementation((line) => logged.push(String(line)) > 0);
  return () => spy.mockRestore();
});

const at = (batches) => START + batches * INTERVAL;
/** Over four megabytes, which a cut divides between two tasks. */
const LONG_LINES = ['a', 'b', 'c', 'd', 'e', 'f'].map((word) => `${`${word.repeat(499)} `.repeat(1500)}end`);

test('lines from a socket become blocks in SQS, state in DynamoDB and part files in S3, by several tasks', async () => {
  const feed = await startFeed(`${LONG_LINES.join('\n')}\nend again\n`);
  const source = (ssc) => ssc.socketTextStream('127.0.0.1', feed.port, { id: 'in' });
  const app = await deployWordCount(emulators, { source });
  const receiving = app.receive(900_000);
  const expected = countWords([...LONG_LINES, 'end again']);
  // It connects again once it has read all, and flushes when its shift ends.
  await vi.waitUntil(() => feed.connections() > 1, 30_000);
  app.clock.advanceTo(at(60));
  await receiving;

  expect(await app.tick(at(60))).toBe('current');
  expect(await app.totals()).toEqual(expected);
  expect(app.lambda.invocations.length).toBeGreaterThan(1);
  const [state] = (await app.head()).manifest.value.stores.values();
  const blobs = state.shards.flatMap(({ segments }) => segments.map(({ blob }) => blob));
  expect(blobs).not.toEqual([]);
  for (const name of blobs) expect(await app.ports.table.get({ space: 'blobs', name })).toBeDefined();
});

test('one invocation receives at a time, and the relief starts as soon as the holder has stopped', async () => {
  const events = [];
  class Noting extends Receiver<string> {
    onStart = () => void events.push('start');
    onStop = () => void events.push('stop');
  }
  const app = await deployWordCount(emulators, { source: (ssc) => ssc.receiverStream(new Noting(), { id: 'in' }) });
  const endOfShift = START + 600_000;
  app.clock.advanceTo(endOfShift - 61_000);
  const holder = app.receive(900_000);
  await vi.waitUntil(() => events.length > 0, 30_000);
  await app.receive(900_000);
  expect(events).toEqual(['start']);

  // The relief's own polling moves the clock to the end of the shift.
  app.clock.advanceTo(endOfShift - 60_000);
  const relief = app.receive(900_000);
  await holder;
  await vi.waitUntil(() => events.length > 2, 30_000);
  app.clock.advanceTo(endOfShift + 600_000);
  await relief;
  expect(events).toEqual(['start', 'stop', 'start', 'stop']);
});

describe('ticks', () => {
  test('repeated, late, out of order and missing ones each leave the right result', async () => {
    const app = await deployWordCount(emulators);
    await app.send(['a b', 'a']);
    await Promise.all([app.tick(at(0)), app.tick(at(0), { isCold: true })]);
    await app.tick(at(0));

    await app.send(['b c']);
    app.clock.advanceTo(at(1) + 9000);
    await app.tick(at(1));

    await app.send(['c']);
    app.clock.advanceTo(at(50));
    await app.tick(at(2));
    await app.tick(at(50));
    expect([...(await app.output())]).toEqual([
      [at(0), { a: 2, b: 1 }],
      [at(1), { a: 2, b: 2, c: 1 }],
      [at(50), { a: 2, b: 2, c: 2 }],
    ]);
  });

  test('one that comes a moment early still runs its batch', async () => {
    const app = await deployWordCount(emulators);
    await app.tick(at(0));
    app.clock.advanceTo(at(1) - 30);
    await app.tick(at(1));
    expect((await app.head()).time).toBe(at(1));
  });

  test('a batch that overruns is followed at once by the next, whose tick is spent', async () => {
    const around = (run, call) => run().finally(() => call === 1 && app.clock.advanceTo(at(1) + 100));
    const app = await deployWordCount(emulators, { around });
    await app.send(['a']);
    await app.tick(at(0));
    expect([...(await app.output()).keys()]).toEqual([at(0), at(1)]);
  });

  test('the clock sends them with delays, in batches of ten, and again where an entry failed', async () => {
    const accepted = [];
    let requests = 0;
    const sqs = await startHttpMock(({ body }, response) => {
      const { Entries } = JSON.parse(body);
      const Failed = ++requests === 1 ? [{ Id: Entries.pop().Id, Code: 'InternalError', SenderFault: false }] : [];
      accepted.push(...Entries.map(({ MessageBody, DelaySeconds }) => [MessageBody - START, DelaySeconds]));
      response.end(JSON.stringify({ Successful: [], Failed }));
    });
    onTestFinished(() => sqs.stop());
    const settings = { service: 'test', batchInterval: 5000, tickQueueUrl: `${sqs.url}/0/ticks` };
    const clock = { now: () => START + 61_000, sleep: async () => {} };
    const handler = clockHandler({ settings, clock, aws: { endpoints: { sqs: sqs.url } } });
    await handler({ scheduledTime: new Date(START).toISOString() }, {});
    const later = Array.from({ length: 11 }, (_, i) => [65_000 + i * 5000, 4 + i * 5]);
    expect(accepted.sort(([a], [b]) => a - b)).toEqual([[60_000, 0], ...later]);
    expect(requests).toBe(3);
  });
});

describe('a task', () => {
  test('that is throttled waits for a slot, however long the others hold it', async () => {
    const invokes = () => app.calls.filter(({ service }) => service === 'lambda').length;
    const around = (run) => vi.waitUntil(() => invokes() > 20, { timeout: 30_000, interval: 5 }).then(run);
    const app = await deployWordCount(emulators, { around, lambda: { concurrencyLimit: 1 } });
    await app.send(LONG_LINES);
    expect(await app.tick(at(0))).toBe('current');
    expect(await app.totals()).toEqual(countWords(LONG_LINES));
  });

  test.each([
    ['crashes', () => Promise.reject(new Error('Runtime exited')), 2],
    ['times out', () => Promise.reject(Object.assign(new Error('Task timed out'), { name: 'Sandbox.Timedout' })), 6],
    ['gives a reply that Lambda refuses', () => ({ padding: 'x'.repeat(6.3e6) }), 2],
  ])('that %s after its work is done counts once', async (_, fault, calls) => {
    const app = await deployWordCount(emulators, { around: (run, call) => (call === 1 ? run().then(fault) : run()) });
    await app.send(['a b a']);
    expect(await app.tick(at(0))).toBe('current');
    expect(await app.totals()).toEqual({ a: 2, b: 1 });
    // After a timeout there is a task for each partition of each stage.
    expect(app.lambda.invocations).toHaveLength(calls);
  });

  test('whose reply is too large for Lambda sends it through the bucket', async () => {
    const printed = randomBytes(3.3e6).toString('hex');
    const source = (ssc) => {
      const lines = ssc.sqsStream({ id: 'in' });
      lines.map(() => printed).print();
      return lines;
    };
    const replies = [];
    const around = (run) => run().then((reply) => (replies.push(reply), reply));
    const app = await deployWordCount(emulators, { source, around });
    await app.send(['a b a']);
    expect(await app.tick(at(0))).toBe('current');
    expect(replies.map(Object.keys)).toEqual([['parked']]);
    expect(logged.join('').includes(printed)).toBe(true);
    expect(await app.totals()).toEqual({ a: 2, b: 1 });
  });

  test('that keeps failing fails the batch but not the invocation, and a later tick fixes it', async () => {
    const app = await deployWordCount(emulators, {
      around: (run, call) => (call > 4 ? run() : Promise.reject(new Error('Boom'))),
    });
    await app.send(['a']);
    expect(await app.tick(at(0))).toBe('failed');
    expect((await app.head()).failure.error.message).toContain('Boom');
    expect(await app.tick(at(0))).toBe('current');
    expect(await app.totals()).toEqual({ a: 1 });
  });

  test('that outlasts the scheduler leaves the reason in the head, and frees the lease', async () => {
    const hang = () => new Promise(() => app.clock.advanceTo(START + 890_000));
    const app = await deployWordCount(emulators, { around: (run, call) => (call === 1 ? hang() : run()) });
    await app.send(['a']);
    expect(await app.tick(at(0))).toBe('failed');
    const head = await app.head();
    expect([head.leasedUntil, head.failure.error.message]).toEqual([
      undefined,
      expect.stringContaining('no time left'),
    ]);
    expect(await app.tick(at(89))).toBe('current');
    expect(await app.totals()).toEqual({ a: 1 });
  });

  test('of another build is refused', async () => {
    const app = await deployWordCount(emulators, { computeBuild: 'two' });
    await app.send(['a']);
    expect(await app.tick(at(0))).toBe('failed');
    expect((await app.head()).failure.error.message).toContain('different versions');
  });
});

test('no task is begun that might not end within the invocation, and the next goes on from those done', async () => {
  const whole = await deployWordCount(emulators);
  await whole.send(LONG_LINES);
  await whole.tick(at(0));

  const app = await deployWordCount(emulators);
  await app.send(LONG_LINES);
  const statuses = [];
  while (statuses.at(-1) !== 'current' && statuses.length < 20) {
    statuses.push(await app.tick(at(0), { remaining: TASK_TIMEOUT + 30_000, isCold: true }));
  }
  expect(statuses).toEqual([...whole.lambda.invocations.slice(1).map(() => 'unfinished'), 'current']);
  expect(statuses.length).toBeGreaterThan(1);
  expect(await app.totals()).toEqual(countWords(LONG_LINES));
});

test('after a long stall, what is received stays hidden for longer', async () => {
  const app = await deployWordCount(emulators);
  const lastHide = () => app.calls.findLast(({ operation }) => operation === 'ReceiveMessage').input.VisibilityTimeout;
  await app.tick(at(0));
  expect(lastHide()).toBe(60);
  app.clock.advanceTo(at(8640));
  await app.tick(at(8640));
  expect(lastHide()).toBe(1500);
});

test('a batch logs one short line, whose metrics have no dimension that varies', async () => {
  const app = await deployWordCount(emulators);
  await app.send(['a', 'b']);
  app.clock.advanceTo(at(0) + 250);
  await app.tick(at(0));
  await app.tick(at(0));
  expect(logged).toHaveLength(1);
  expect(logged[0].length).toBeLessThanOrEqual(LOG_BYTES_PER_BATCH);
  expect(JSON.parse(logged[0])).toMatchObject({
    _aws: { CloudWatchMetrics: [{ Namespace: 'Millrace', Dimensions: [['service']] }] },
    service: 'Stack/test',
    Records: 2,
    Lag: 250,
    Behind: 0,
  });
});

describe('an async listener', () => {
  const listening = (listener, declare = (ssc) => ssc.sqsStream({ id: 'in' })) => ({
    source: (ssc) => (ssc.addStreamingListener(listener), declare(ssc)),
  });
  const slowly = (heard) => () => setTimeout(50).then(heard);

  test.each([
    ['onBatchCompleted', 'current', (run) => run()],
    ['onBatchFailed', 'failed', () => Promise.reject(new Error('Boom'))],
  ])('to %s has finished before Lambda freezes the scheduler', async (event, status, around) => {
    const heard = vi.fn();
    const app = await deployWordCount(emulators, { ...listening({ [event]: slowly(heard) }), around });
    await app.send(['a']);
    expect(await app.tick(at(0))).toBe(status);
    expect(heard).toHaveBeenCalledOnce();
  });

  test('has finished before Lambda freezes the receiver', async () => {
    const heard = vi.fn();
    const receiver = () => new Puppet((self) => self.stop('All read'));
    const declare = (ssc) => ssc.receiverStream(receiver(), { id: 'in' });
    const app = await deployWordCount(emulators, listening({ onReceiverStopped: slowly(heard) }, declare));
    await app.receive(900_000);
    expect(heard).toHaveBeenCalledOnce();
  });

  test('that hangs holds up one invocation for five seconds, and no later one', async () => {
    const hang = vi.fn().mockReturnValueOnce(new Promise(() => {}));
    const app = await deployWordCount(emulators, listening({ onBatchCompleted: hang }));
    const ticking = app.tick(at(0));
    await vi.waitUntil(() => hang.mock.calls.length > 0, { timeout: 30_000, interval: 20 });
    app.clock.advanceTo(at(0) + 5000);
    expect([await ticking, await app.tick(at(1))]).toEqual(['current', 'current']);
  });
});
