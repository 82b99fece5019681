import { CreateQueueCommand, SendMessageBatchCommand } from '@aws-sdk/client-sqs';
import { minutes } from 'millrace';
import { createProducer } from 'millrace/producer';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Spool } from '../../engine/connectors/queues/spool.ts';
import { dropStored } from '../../engine/inspect/drop.ts';
import { spoolFolder } from '../../engine/storage/names.ts';
import { startEmulators } from '../support/emulators.ts';
import { WatchedPipeline } from '../support/watched-pipeline.ts';
import { busy, ID, range } from './helpers.ts';
import { reading } from './strict-pipeline.ts';

/** The next cut fails when it comes to store its input. */
function failCut({ table, objects }) {
  const put = objects.put.bind(objects);
  const spies = [
    vi.spyOn(table, 'put').mockRejectedValue(busy()),
    vi
      .spyOn(objects, 'put')
      .mockImplementation((path, bytes) =>
        String(path).includes('/blobs/') ? Promise.reject(busy()) : put(path, bytes),
      ),
  ];
  return () => spies.forEach((spy) => spy.mockRestore());
}

describe('a standard queue', () => {
  test('is polled for half of a short interval, with no listing after the first', async () => {
    const { queue, after, slowDown, ports } = await reading({ batchInterval: 50_000 });
    await after(50_000);
    const list = vi.spyOn(ports.objects, 'list');
    await queue.send(range(2000).map(String));
    slowDown(100);
    expect(await after(50_000)).toHaveLength(2000);
    expect(list).not.toHaveBeenCalled();
  });

  test.each([
    ['the same settings', {}],
    ['a lower cap', { maxBatchBytes: 500 }],
    ['an interval too short to spool', { batchInterval: 1000 }],
  ])('loses and repeats nothing that a failed cut had spooled, with %s', async (_, changed) => {
    const { queue, after, slowDown, ports, restart, spooled } = await reading({ batchInterval: minutes(10) });
    await queue.send(range(600).map(String));
    slowDown(1000);
    const recover = failCut(ports);
    await expect(after(minutes(10))).rejects.toThrow('busy');
    expect((await spooled()).length).toBeGreaterThan(1);
    expect(queue.size).toBeLessThan(600);
    recover();
    if ('batchInterval' in changed) await dropStored(ports, 'batch-interval');
    await restart(changed);
    vi.spyOn(ports.objects, 'delete').mockRejectedValueOnce(busy());
    const records = [];
    for (const _batch of range(12)) records.push(...(await after(minutes(10))));
    expect(records.map(Number).sort((a, b) => a - b)).toEqual(range(600));
    expect([queue.size, await spooled()]).toEqual([0, []]);
  });
});

describe('a FIFO queue', () => {
  const groupOf = (body: string) => body[0];
  const bodies = range(300).map((n) => `${'aaabc'[n % 5]}${n}`);
  const byGroup = (records) => ['a', 'b', 'c'].map((group) => records.filter((body) => groupOf(body) === group));

  test('gives far more of a group than one receive holds, in order', async () => {
    const { queue, after, spooled } = await reading({ isFifo: true });
    await queue.send(bodies, groupOf);
    expect(byGroup(await after(1000))).toEqual(byGroup(bodies));
    expect([queue.size, await spooled()]).toEqual([0, []]);
  });

  test('is not chased for ever while messages trickle in', async () => {
    const { queue, after, pipeline } = await reading({ isFifo: true });
    const receive = queue.receive.bind(queue);
    queue.receive = (options) => queue.send(['a'], groupOf).then(() => receive(options));
    expect((await after(1000)).length).toBeLessThan(50);
    expect(pipeline.info.sources[0].backlog).toBeUndefined();
  });

  test('keeps the order through failed cuts, failed deletes, restarts and a cap', async () => {
    const { queue, after, ports, restart } = await reading({ isFifo: true });
    await queue.send(bodies.slice(0, 150), groupOf);
    const recover = failCut(ports);
    await expect(after(1000)).rejects.toThrow('busy');
    recover();
    await queue.send(bodies.slice(150), groupOf);
    const records = [];
    for (const batch of range(30)) {
      await restart({ maxRate: 23 });
      if (batch % 4 === 0) vi.spyOn(queue, 'delete').mockRejectedValueOnce(busy());
      records.push(...(await after(40_000)));
    }
    expect(byGroup(records)).toEqual(byGroup(bodies));
    expect(queue.size).toBe(0);
  });

  test('keeps the order when a scheduler that has been replaced spools in the middle of a cut', async () => {
    const { queue, after, ports } = await reading({ isFifo: true });
    await queue.send(bodies, groupOf);
    const receive = queue.receive.bind(queue);
    vi.spyOn(queue, 'receive').mockImplementationOnce(async (options) => {
      const theirs = await receive(options);
      await new Spool(ports, spoolFolder(ports, ID)).add(theirs);
      await queue.delete(theirs.map(({ receipt }) => receipt));
      return receive(options);
    });
    expect(byGroup(await after(1000))).toEqual(byGroup(bodies));
  });

  test('of the emulator is read by sqsStream, and takes the blocks of a producer', async () => {
    const emulators = await startEmulators();
    onTestFinished(() => emulators.stop());
    for (const [name, value] of Object.entries(emulators.env)) vi.stubEnv(name, value);
    const sqs = emulators.clients.sqs();
    const created = await sqs.send(new CreateQueueCommand({ QueueName: 'q.fifo', Attributes: { FifoQueue: 'true' } }));
    const queueUrl = emulators.endpoints.sqs + new URL(created.QueueUrl).pathname;
    const sent = bodies.slice(0, 60);
    for (const first of range(6)) {
      const Entries = sent
        .slice(10 * first, 10 * first + 10)
        .map((Id) => ({ Id, MessageBody: Id, MessageGroupId: groupOf(Id), MessageDeduplicationId: Id }));
      await sqs.send(new SendMessageBatchCommand({ QueueUrl: queueUrl, Entries }));
    }
    const producer = createProducer({ queueUrl });
    await producer.send('受信');
    await producer.close();

    const pipeline = await new WatchedPipeline<string>().start((ssc) => ssc.sqsStream({ queueUrl }));
    const records = await pipeline.next();
    expect([byGroup(records), records.slice(60)]).toEqual([byGroup(sent), ['受信']]);
  });
});
