import { createHash } from 'node:crypto';
import { expect, it } from 'vitest';
import { failure } from '../../test/contract/helpers.ts';
import { json, scriptedAws } from '../../test/contract/scripted-aws.ts';

const done = json({ Successful: [], Failed: [] });
const failing = (Id: string, Code: string, SenderFault: boolean) =>
  json({ Successful: [], Failed: [{ Id, Code, SenderFault }] });
const numbers = (count: number) => Array.from({ length: count }, (_, index) => String(index));

async function scriptedQueue(...script: Parameters<typeof scriptedAws>[0]) {
  const { queue, sent } = await scriptedAws(script);
  const batches = (): string[][] =>
    sent().map(({ Entries }) => Entries.map((entry) => entry.MessageBody ?? entry.ReceiptHandle));
  const sizes = () => batches().map(({ length }) => length);
  return { queue: queue('source'), sent, batches, sizes };
}

it('fills batches up to 10 messages', async () => {
  const { queue, sizes } = await scriptedQueue(done);
  await queue.send([]);
  await queue.delete([]);
  await queue.send(numbers(21));
  await queue.delete(numbers(12));
  expect(sizes().sort((a, b) => a - b)).toEqual([1, 2, 10, 10, 10]);
});

it('fills batches up to 1 MiB, counted in bytes', async () => {
  const { queue, sizes } = await scriptedQueue(done);
  const half = '😀'.repeat(128 * 1024);
  await queue.send([half, half, 'a']);
  expect(sizes().sort()).toEqual([1, 2]);
});

it('sends again the entries that failed inside a 200, and only those', async () => {
  const { queue, batches } = await scriptedQueue(
    failing('1', 'InternalError', false),
    done,
    failing('0', 'RequestThrottled', true),
    done,
  );
  await queue.send(['a', 'b', 'c']);
  await queue.delete(['x', 'y']);
  expect(batches()).toEqual([['a', 'b', 'c'], ['b'], ['x', 'y'], ['x']]);
});

it('fails on an entry that SQS will never take', async () => {
  const { queue, sizes } = await scriptedQueue(failing('0', 'InvalidParameterValue', true));
  await expect(queue.send(['a'])).rejects.toMatchObject(failure('storage', /blocks \(InvalidParameterValue/));
  expect(sizes()).toEqual([1]);
});

it('takes a stale receipt as no error', async () => {
  const { queue, sizes } = await scriptedQueue(failing('0', 'ReceiptHandleIsInvalid', true));
  await queue.delete(['stale']);
  expect(sizes()).toEqual([1]);
});

it('receives with one call, in whole seconds and within the limits', async () => {
  const message = { MessageId: 'id', Body: '😀', ReceiptHandle: 'receipt' };
  const MD5OfBody = createHash('md5').update('😀').digest('hex');
  const { queue, sent } = await scriptedQueue(json({}), json({ Messages: [{ ...message, MD5OfBody }] }));
  expect(await queue.receive({ max: 3, hideFor: 1001 })).toEqual([]);
  expect(await queue.receive({ max: 500, hideFor: 1e9, wait: 1e9 })).toEqual([
    { id: 'id', body: '😀', receipt: 'receipt' },
  ]);
  expect(sent()).toMatchObject([
    { MaxNumberOfMessages: 3, VisibilityTimeout: 2, WaitTimeSeconds: 0 },
    { MaxNumberOfMessages: 10, VisibilityTimeout: 43_200, WaitTimeSeconds: 20 },
  ]);
});

it('names a source that has no queue', async () => {
  const { queue } = await scriptedAws([done]);
  expect(() => queue('new')).toThrow('Source new of pipeline my/pipe has no SQS queue');
});
