import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Harness } from '../../../engine/testing/harness.ts';
import { temporaryFolder } from '../../support/temporary-folder.ts';
import { addresses, kafka } from './suite.ts';

const HOSTILE = `/'); DROP TABLE views; --"{,}\\`;

async function started(harness = new Harness()) {
  await harness.load((await import('../../../examples/exactly-once-sql.ts')).default);
  onTestFinished(() => harness.close());
  return harness;
}

test('a batch that is replayed after its transaction committed changes nothing', async () => {
  const topic = await kafka.createTopic({ partitions: 2 });
  const folder = join(temporaryFolder(), 'db');
  vi.stubEnv('KAFKA_BROKERS', addresses.plain).stubEnv('KAFKA_TOPIC', topic).stubEnv('DATABASE_DIR', folder);
  async function database() {
    const db = await PGlite.create(folder);
    const views = await db.query('SELECT page, total FROM views');
    const offsets = await db.query('SELECT next FROM offsets ORDER BY part');
    await db.close();
    return [
      Object.fromEntries(views.rows.map(({ page, total }) => [page, total])),
      offsets.rows.map(({ next }) => next),
    ];
  }
  await kafka.send(topic, ['/a', '/b', { key: 'gone', value: null }]);
  await kafka.send(topic, ['/a', HOSTILE], { partition: 1 });

  // The process dies, as far as Millrace's storage can tell, once the database has been written.
  const harness = await started();
  const { table } = harness.ports;
  const swap = table.swap.bind(table);
  const closings = vi.spyOn(PGlite.prototype, 'close');
  const crash = vi
    .spyOn(table, 'swap')
    .mockImplementation((...args) =>
      closings.mock.calls.length > 0 ? Promise.reject(new Error('crash')) : swap(...args),
    );
  await expect(harness.tickAt(5000)).rejects.toThrow('crash');
  const once = [{ '/a': 2, '/b': 1, [HOSTILE]: 1 }, [3, 2]];
  expect(await database()).toEqual(once);

  crash.mockRestore();
  await kafka.send(topic, ['/b']);
  expect((await (await started(harness)).tickAt(5000)).batches).toMatchObject([{ batch: 1, records: 5 }]);
  expect(await database()).toEqual(once);

  // Even a pipeline that has lost all its own data, and so reads the topic again, adds only what is new.
  expect((await (await started()).tickAt(5000)).batches).toMatchObject([{ records: 6 }]);
  expect(await database()).toEqual([{ '/a': 2, '/b': 2, [HOSTILE]: 1 }, [4, 2]]);
});
