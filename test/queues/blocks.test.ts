import fc from 'fast-check';
import { hours, minutes } from 'millrace';
import { describe, expect, test, vi } from 'vitest';
import { encodeBlock } from '../../engine/connectors/queues/block-format.ts';
import { encodeValue } from '../../engine/storage/frames.ts';
import { blockFolder } from '../../engine/storage/names.ts';
import { stringify } from '../../engine/storage/values.ts';
import { blocksOf, busy, ID, noise, queuePipeline, range } from './helpers.ts';

const parked = (ports) => [...ports.objects.objects.keys()].filter((path) => path.startsWith(blockFolder(ports, ID)));

/** Runs a batch at each multiple of `interval`, from where the clock stands. */
async function idle({ harness }, batches, interval) {
  for (let left = batches; left > 0; left--) await harness.tickAt(harness.clock.now() + interval);
}

async function nextAfter(pipeline, interval) {
  pipeline.partitions = [];
  await idle(pipeline, 1, interval);
  return pipeline.partitions.flat();
}

describe('records', () => {
  test('pass unchanged, in ASCII messages', async () => {
    const { pipeline, ports, queue } = await queuePipeline();
    const records = ['😀', 'a\0b', '\uFFFF\uFFFE', '\uD800', '', 'x\ny', { at: new Date(5), n: 2n }, null, undefined];
    const bodies = await blocksOf(ports, records);
    expect(bodies[0]).toMatch(/^[ -~]+$/);
    await queue.send(bodies);
    expect(await pipeline.next()).toEqual(records);
    expect(queue.messages.size).toBe(0);
  });

  test('of format 1 stay readable', async () => {
    const { pipeline, queue } = await queuePipeline();
    await queue.send(['millrace-block:1:abc:0:records:2:4:AQAAAAAJPcmc1VsiYSIsImIiXQ==']);
    expect(await pipeline.next()).toEqual(['a', 'b']);
  });

  test("keep each producer's order, the earlier producer first", async () => {
    const { pipeline, ports, queue } = await queuePipeline();
    const first = await blocksOf(ports, ...range(12).map((n) => [n]));
    const second = await blocksOf(ports, [12], [13]);
    await queue.send([...first, ...second].toReversed());
    expect(await pipeline.next()).toEqual(range(14));
  });

  test('fall into a few partitions by size, not one for each block', async () => {
    const { pipeline, ports, queue } = await queuePipeline({ partitions: 3 });
    await queue.send(await blocksOf(ports, ...range(50).map((n) => [n])));
    await pipeline.next();
    expect(pipeline.partitions).toHaveLength(1);
    const large = range(100).map((n) => String(n).padEnd(70_000));
    await queue.send(await blocksOf(ports, large));
    expect(await pipeline.next()).toEqual(large);
    expect(pipeline.partitions).toHaveLength(3);
  });

  test.each([2, 8, 32])('of a large batch fall into %i partitions when that many are asked for', async (partitions) => {
    const { pipeline, ports, queue } = await queuePipeline({ partitions });
    const records = range(128).map((n) => String(n).padEnd(20_000));
    await queue.send(await blocksOf(ports, ...records.map((record) => [record])));
    expect(await pipeline.next()).toEqual(records);
    expect(pipeline.partitions.map(({ length }) => length)).toEqual(Array(partitions).fill(128 / partitions));
  });
});

describe('duplicates', () => {
  test('two honest blocks with equal contents both count, and one delivered twice counts once', async () => {
    const { pipeline, ports, queue, restart } = await queuePipeline();
    const bodies = [...(await blocksOf(ports, ['a'], ['a'])), ...(await blocksOf(ports, ['a']))];
    await queue.send([...bodies, bodies[0]]);
    expect(await pipeline.next()).toEqual(['a', 'a', 'a']);
    await restart();
    await queue.send(bodies);
    expect(await pipeline.next()).toEqual([]);
    expect(queue.messages.size).toBe(0);
  });

  test('any deliveries, under any cap, give each record once', async () => {
    const deliveries = fc.array(fc.array(fc.nat(59), { maxLength: 25 }), { maxLength: 6 });
    await fc.assert(
      fc.asyncProperty(deliveries, fc.integer({ min: 1, max: 40 }), async (rounds, maxRate) => {
        const { pipeline, ports, queue, restart } = await queuePipeline({ maxRate });
        const bodies = [];
        for (const producer of range(5)) {
          bodies.push(...(await blocksOf(ports, ...range(12, 12 * producer).map((n) => range(3, 3 * n)))));
        }
        const batches = [];
        for (const round of rounds) {
          await queue.send(round.map((index) => bodies[index]));
          batches.push(await pipeline.next());
          await restart();
        }
        batches.push(...(await pipeline.untilCaughtUp()));
        const expected = [...new Set(rounds.flat())].flatMap((n) => range(3, 3 * n));
        expect(batches.flat().toSorted()).toEqual(expected.toSorted());
        expect(Math.max(...batches.map(({ length }) => length))).toBeLessThanOrEqual(maxRate);
      }),
      { numRuns: 25 },
    );
  });

  test('equal plain messages both count, and one whose delete failed counts once', async () => {
    const { pipeline, queue, restart } = await queuePipeline();
    await queue.send(['a', 'a']);
    vi.spyOn(queue, 'delete').mockRejectedValueOnce(busy());
    expect(await pipeline.next()).toEqual(['a', 'a']);
    await restart();
    await queue.send(['b']);
    expect(await nextAfter(pipeline, hours(100))).toEqual(['b']);
    expect(queue.messages.size).toBe(0);
  });

  test('a backlog brings nothing closer to being forgotten', async () => {
    const settings = { batchInterval: minutes(1), maxRate: 1 / 60 };
    const { pipeline, queue } = await queuePipeline(settings, { deduplicateFor: minutes(2) });
    await queue.send(range(40).map(String));
    const [[id, message]] = queue.messages;
    expect(await nextAfter(pipeline, minutes(1))).toEqual(['0']);
    queue.messages.set(id, message);
    const later = [];
    for (const _ of range(45)) later.push(...(await nextAfter(pipeline, minutes(1))));
    expect(later).toEqual(range(39, 1).map(String));
    expect(queue.messages.size).toBe(0);
  });

  test('an id outlasts a message that the queue hid for longer than the horizon', async () => {
    const interval = minutes(1);
    const { pipeline, queue, position } = await queuePipeline({ batchInterval: interval });
    await queue.send(['a']);
    const [[id, message]] = queue.messages;
    queue.leastHide = () => minutes(25);
    expect(await nextAfter(pipeline, interval)).toEqual(['a']);
    queue.leastHide = () => 0;
    await idle(pipeline, 24, interval);
    // The delete had a stale receipt, or never came.
    queue.messages.set(id, message);
    expect(await nextAfter(pipeline, interval)).toEqual([]);
    expect(queue.messages.size).toBe(0);
    await idle(pipeline, 2, interval);
    expect(position().cursor).toMatchObject({ cuts: 2, drained: 3 * interval });
  });

  test('ids are kept for their horizon, and then forgotten', async () => {
    const interval = hours(1);
    const { pipeline, ports, queue, position } = await queuePipeline(
      { batchInterval: interval },
      { deduplicateFor: hours(10) },
    );
    const blocks = [];
    for (const n of range(20)) blocks.push(...(await blocksOf(ports, [n])));
    await queue.send([...blocks, 'plain']);
    const [id, message] = [...queue.messages].at(-1);
    expect(await nextAfter(pipeline, interval)).toHaveLength(21);
    expect(stringify(position().cursor).length).toBeLessThan(200);

    const redeliver = async () => {
      await queue.send(blocks);
      queue.messages.set(id, message);
      return nextAfter(pipeline, interval);
    };
    await idle(pipeline, 9, interval);
    expect(await redeliver()).toEqual([]);
    await idle(pipeline, 22, interval);
    expect(await redeliver()).toEqual(['plain']);
    await idle(pipeline, 30, interval);
    expect(position().cursor.producers).toEqual([]);
    expect(await redeliver()).toHaveLength(21);
  });
});

describe('a 5 MB record', () => {
  const record = `😀\0${noise(5_000_000)}`;

  test('passes through the block folder, which is emptied, and its duplicate is harmless', async () => {
    const { pipeline, ports, queue } = await queuePipeline();
    const bodies = await blocksOf(ports, ['before', record, 'after']);
    expect(parked(ports)).toHaveLength(1);
    await queue.send(bodies);
    const [before, large, after] = await pipeline.next();
    expect([before, large === record, after]).toEqual(['before', true, 'after']);
    expect(parked(ports)).toEqual([]);
    await queue.send(bodies);
    expect(await pipeline.next()).toEqual([]);
  });

  test('is kept while it waits behind the cap, whatever duplicates come', async () => {
    const { pipeline, ports, queue } = await queuePipeline({ maxBatchBytes: 1000 });
    const bodies = await blocksOf(ports, ['before', record]);
    await queue.send([...bodies, ...bodies]);
    const batches = await pipeline.untilCaughtUp();
    expect(batches.map((records) => records.map(({ length }) => length))).toEqual([[6], [record.length]]);
    expect(parked(ports)).toEqual([]);
  });

  test('whose message was never sent is deleted, but not after a mere outage', async () => {
    const interval = hours(24);
    const { pipeline, ports } = await queuePipeline({ batchInterval: interval }, { deduplicateFor: hours(240) });
    await idle(pipeline, 1, interval);
    ports.clock.advanceTo(interval + 1);
    await blocksOf(ports, [noise(1_200_000)]);
    await ports.objects.put(`${blockFolder(ports, ID)}notes.txt`, Buffer.from('not ours'));
    await idle(pipeline, 1, 100 * interval);
    expect(parked(ports)).toHaveLength(2);
    await idle(pipeline, 1, interval);
    expect(parked(ports)).toEqual([`${blockFolder(ports, ID)}notes.txt`]);
  });
});

describe('a malformed block', () => {
  const header = { producer: 'p', sequence: 0, kind: 'records', count: 1, bytes: 10 };
  const good = encodeBlock(header, encodeValue('abcdefghi')).body;
  const cases = [
    ['a damaged header', 'millrace-block:1:p:x', 'header is damaged'],
    ['a newer format', 'millrace-block:2:whatever', 'block of format 2'],
    ['a damaged payload', `${good.slice(0, -8)}AAAAAAAA`, 'damaged'],
    ['a payload cut short', good.slice(0, -8), 'cut short'],
    ['a wrong count', encodeBlock({ ...header, count: 2 }, encodeValue('a')).body, 'header says 2'],
    ['a payload that expands', encodeBlock(header, encodeValue('a'.repeat(5e6))).body, 'more than its stated size'],
    ['a missing object', 'millrace-block:1:p:0:records:1:10:@', 'p-0.block, which does not exist'],
  ];

  test.each(cases)('with %s halts, and is a dead letter once if the user allows', async (_, body, reason) => {
    const { pipeline, ports, queue, restart } = await queuePipeline();
    await queue.send(['first', body, ...(await blocksOf(ports, ['last']))]);
    await expect(pipeline.next()).rejects.toThrow(reason);
    await restart({ onRecordError: 'dead-letter' });
    expect(await pipeline.next()).toEqual(['first', 'last']);
    await pipeline.next();
    expect(await pipeline.deadLetters()).toMatchObject([{ error: expect.stringContaining(reason) }]);
  });
});

describe('after a failure', () => {
  test('a batch that had deleted its messages reads the same records again', async () => {
    const { pipeline, ports, queue, restart } = await queuePipeline();
    await queue.send(['a', ...(await blocksOf(ports, ['b']))]);
    pipeline.isBroken = true;
    await expect(pipeline.next()).rejects.toThrow('broken on purpose');
    expect(queue.messages.size).toBe(0);
    pipeline.isBroken = false;
    await restart();
    await queue.send(['c']);
    expect([await pipeline.next(), await pipeline.next()]).toEqual([['a', 'b'], ['c']]);
  });

  test.each([
    ['the same process has the messages at once', false, 1000],
    ['another process gets them back from the queue', true, minutes(2)],
  ])('of a cut, nothing is deleted, and %s', async (_, restarts, wait) => {
    const { pipeline, ports, queue, restart } = await queuePipeline();
    await queue.send(await blocksOf(ports, ['a']));
    vi.spyOn(ports.table, 'put').mockRejectedValueOnce(busy());
    await expect(pipeline.next()).rejects.toThrow('busy');
    expect(queue.messages.size).toBe(1);
    if (restarts) await restart();
    expect(await nextAfter(pipeline, wait)).toEqual(['a']);
    expect(queue.messages.size).toBe(0);
  });

  test('of one receive, what the others brought is used', async () => {
    const { pipeline, queue } = await queuePipeline();
    await queue.send(range(15).map(String));
    const receive = queue.receive.bind(queue);
    vi.spyOn(queue, 'receive').mockImplementationOnce(receive).mockRejectedValueOnce(busy());
    expect((await pipeline.untilCaughtUp()).map(({ length }) => length)).toEqual([10, 5]);
  });
});

test('blocks of small records fit a queue that takes only 256 KiB, even if they do not compress', async () => {
  const { ports } = await queuePipeline();
  const bytes = Buffer.from(noise(1_000_000), 'base64');
  const text = bytes.map((byte) => 32 + (byte % 95)).toString('latin1');
  const bodies = await blocksOf(ports, text.match(/.{100}/g));
  expect(bodies.length).toBeGreaterThan(1);
  expect(Math.max(...bodies.map(({ length }) => length))).toBeLessThanOrEqual(256 * 1024);
});

test('at a long interval, a message that short polls miss does not wait for the next batch', async () => {
  const { pipeline, queue } = await queuePipeline({ batchInterval: hours(1) });
  const receive = queue.receive.bind(queue);
  const polls = vi
    .spyOn(queue, 'receive')
    .mockImplementation(async (options) => (options.wait ? receive(options) : []));
  expect(await nextAfter(pipeline, hours(1))).toEqual([]);
  expect(polls).toHaveBeenCalledTimes(2);
  await queue.send(['a']);
  expect(await nextAfter(pipeline, hours(1))).toEqual(['a']);
});
