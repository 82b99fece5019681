import { expect, it } from 'vitest';
import type { Queue } from '../../engine/storage/ports.ts';
import { failure, receiveAll } from './helpers.ts';

/** `open` gives the empty queues of two sources. */
export function queueContract(open: () => Promise<[Queue, Queue]>): void {
  it('delivers every body as it was sent, to its own source only', async () => {
    const [queue, other] = await open();
    const bodies = ['same', 'same', ' <&>"\t\r\né\uFFFD ', ...Array.from({ length: 22 }, (_, index) => `${index}`)];
    await queue.send([]);
    await queue.send(bodies);
    expect([await queue.depth(), await other.depth()]).toEqual([25, 0]);
    expect(await other.receive({ max: 10, hideFor: 0 })).toEqual([]);
    const messages = await receiveAll(queue, 25);
    expect(messages.map(({ body }) => body).sort()).toEqual(bodies.toSorted());
    expect(new Set(messages.map(({ id }) => id)).size).toBe(25);
  });

  it('carries bodies of 1 MiB', async () => {
    const [queue] = await open();
    await queue.send(['é'.repeat(512 * 1024), 'a'.repeat(1024 * 1024)]);
    expect((await receiveAll(queue, 2)).map(({ body }) => Buffer.byteLength(body))).toEqual([1048576, 1048576]);
  });

  it('refuses a whole send for one body that SQS would refuse', async () => {
    const [queue] = await open();
    for (const body of ['', 'é'.repeat(512 * 1024 + 1), 'a\0', '\u001b', '\uFFFE', '\uFFFF', '\uD800']) {
      await expect(queue.send(['fine', body])).rejects.toMatchObject(failure('usage', 'A queue message'));
    }
    expect(await queue.depth()).toBe(0);
  });

  it('takes no more than it is asked for, and hides what it took', async () => {
    const [queue] = await open();
    await queue.send(['a', 'b', 'c']);
    const counts: number[] = [];
    for (const max of [0, 2, Infinity, 5]) counts.push((await queue.receive({ max, hideFor: 60_000 })).length);
    expect(counts).toEqual([0, 2, 1, 0]);
    expect(await queue.depth()).toBe(0);
  });

  it('delivers a message again, under the same id, until it is deleted', async () => {
    const [queue] = await open();
    await queue.send(['a']);
    const [first] = await receiveAll(queue, 1, 0);
    const [second] = await receiveAll(queue, 1, 0);
    expect(second).toMatchObject({ id: first!.id, body: 'a' });
    await queue.delete([]);
    await queue.delete([second!.receipt, second!.receipt]);
    await queue.delete([first!.receipt]);
    expect(await queue.receive({ max: 1, hideFor: 0 })).toEqual([]);
    await queue.send(['b']);
    expect((await receiveAll(queue, 1))[0]!.id).not.toBe(first!.id);
  });
}
