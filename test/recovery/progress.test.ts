import { expect, it } from 'vitest';
import { MillraceError } from '../../engine/errors.ts';
import { Harness } from '../../engine/testing/harness.ts';
import { context } from '../api/helpers.ts';

it('keeps the tasks that were done when a later one meets a busy service', async () => {
  const mapped = [];
  const ssc = context();
  ssc
    .queueStream([['a', 'b', 'a', 'a']])
    .map((word) => (mapped.push(word), word))
    .countByValue({ numPartitions: 1 })
    .saveAsTextFiles('out');
  const harness = new Harness({ taskBytes: 0, concurrency: 2 });
  await harness.load(ssc);

  const { invoker } = harness.scheduler.runtime;
  const invoke = invoker.invoke.bind(invoker);
  let allowed = 2;
  invoker.invoke = (request, lane) =>
    allowed-- > 0 ? invoke(request, lane) : Promise.reject(new MillraceError('transient', 'throttled'));
  await expect(harness.tickAt(1000)).rejects.toThrow('throttled');

  allowed = Infinity;
  await harness.tickAt(1500);
  expect(mapped).toHaveLength(4);
  expect(String(harness.ports.objects.objects.get('out-1000/part-00000').bytes)).toBe('(a,3)\n(b,1)\n');
});
