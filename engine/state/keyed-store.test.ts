import { expect, it, vi } from 'vitest';
import { Dice } from '../../test/simulation/dice.ts';
import { drawTinyLimits } from '../../test/simulation/scenario.ts';
import { ManualClock } from '../testing/manual-clock.ts';
import { memoryPorts } from '../testing/memory-ports.ts';
import { BlobWriter } from '../storage/blob-writer.ts';
import { deleteBlobs, listBlobs } from '../storage/blobs.ts';
import { storeRefs } from '../storage/manifest-blobs.ts';
import { hashOf, keyId, partitionOf } from '../storage/keys.ts';
import { copyValue } from '../storage/copy.ts';
import { BlockCache } from './block-cache.ts';
import { KeyedStore } from './keyed-store.ts';
import { DEFAULT_LIMITS } from './limits.ts';
import { readKeys, readShard } from './reader.ts';
import { hashesOf, inherit } from './shards.ts';

/** State over batches, of which only the last commit's blobs are kept. */
class Stored {
  ports = memoryPorts(new ManualClock());
  store = { kind: 'state', partitions: 1, shards: [] };

  constructor(limits = DEFAULT_LIMITS) {
    this.limits = limits;
    this.cache = new BlockCache(limits.cacheBytes);
  }

  setting(isCold) {
    return {
      storage: this.ports,
      limits: this.limits,
      cache: isCold ? new BlockCache(this.limits.cacheBytes) : this.cache,
    };
  }

  async batch(work, { partitions = this.store.partitions, isIndexed = false, isCold = false } = {}) {
    const setting = { ...this.setting(isCold), blobs: new BlobWriter(this.ports, 1) };
    const shards = [];
    for (let partition = 0; partition < partitions; partition++) {
      const from =
        partitions === this.store.partitions
          ? (this.store.shards[partition] ?? { segments: [] })
          : inherit(this.store.shards, this.store.partitions, hashesOf(partition, partitions));
      const keys = await KeyedStore.open(setting, from, { isIndexed });
      await work(keys, (key) => partitionOf(keyId(key), partitions) === partition);
      shards.push({ partition, ...(await keys.save()) });
    }
    await setting.blobs.flush();
    this.store = copyValue({ kind: 'state', partitions, shards });
    const live = new Set(storeRefs(this.store).map(({ blob }) => blob));
    for await (const blob of listBlobs(this.ports)) if (!live.has(blob)) await deleteBlobs(this.ports, [blob]);
  }

  write(writes, time, options) {
    return this.batch(async (keys) => {
      const entries = writes.map(([key]) => keys.entry(key));
      await keys.load();
      for (const [i, entry] of entries.entries()) keys.set(entry, writes[i][1], time);
    }, options);
  }
}

/** The last two have one hash. */
const ODD_KEYS = [
  '',
  '\0',
  'größe 受信',
  '\uD800',
  1,
  '1',
  1n,
  1.5,
  NaN,
  null,
  undefined,
  [1],
  new Date(1),
  'costarring',
  'liquid',
];
const VALUES = [0, -0, 2 ** 40, '', 'é', '\uDC00', null, true, { a: [1n] }, 'long '.repeat(200)];

it('has keys of one hash among those that it tests', () => {
  expect(hashOf('costarring')).toBe(hashOf('liquid'));
});

it.each(Array.from({ length: 20 }, (_, seed) => seed))(
  'agrees with a Map, cold or warm, in any partitions: %i',
  async (seed) => {
    const dice = new Dice(seed + 1);
    const stored = new Stored({ ...drawTinyLimits(dice), logKeys: dice.pick([0, 10]) });
    const model = new Map();
    const [count, timeout] = [dice.pick([5, 100]), dice.pick([3, 20])];
    // With event time, a key may be written with an earlier time than it had.
    const leads = dice.pick([[0], [0, 0, 10, 1000]]);
    const anyKey = () => {
      const n = dice.between(0, count);
      return dice.pick([
        `user-${n}`,
        `user-${n}`,
        dice.pick(ODD_KEYS),
        dice.pick([
          { a: 1, b: n % 3 },
          { b: n % 3, a: 1 },
        ]),
      ]);
    };
    let [partitions, isIndexed] = [1, dice.chance(0.7)];

    for (let time = 1; time <= 60; time++) {
      if (dice.chance(0.07)) partitions = dice.between(1, 4);
      if (dice.chance(0.04)) isIndexed = !isIndexed;
      const writes = Array.from({ length: dice.pick([0, 2, 5, 30]) }, () => [
        anyKey(),
        dice.chance(0.2) ? undefined : dice.pick(VALUES),
      ]);
      const expired = new Map();
      const work = async (keys, isOurs) => {
        for (const [key, value] of writes.filter(([each]) => isOurs(each))) {
          const entry = keys.entry(key);
          await keys.load();
          expect(entry.value).toEqual(model.get(entry.id)?.value);
          const due = time + dice.pick(leads);
          keys.set(entry, value, value === undefined ? dice.pick([0, due]) : due);
          if (value === undefined) model.delete(entry.id);
          else model.set(entry.id, { value, time: due });
          if (keys.isFull) await keys.spill();
        }
        for await (const page of isIndexed ? keys.expire(time - timeout) : []) {
          for (const { id, value, time: seen } of page) expired.set(id, { value, time: seen });
        }
      };
      await stored.batch(work, { partitions, isIndexed, isCold: dice.chance(0.5) });

      expect(expired).toEqual(new Map([...model].filter(([, entry]) => isIndexed && entry.time < time - timeout)));
      for (const id of expired.keys()) model.delete(id);
      const { shards } = stored.store;
      expect(shards.reduce((sum, { keys }) => sum + keys, 0)).toBe(model.size);
      const found = [];
      for (const shard of shards) for await (const page of readShard(stored.setting(true), shard)) found.push(...page);
      expect(found).toHaveLength(model.size);
      expect(new Map(found.map(([key, value]) => [keyId(key), value]))).toEqual(
        new Map([...model].map(([id, { value }]) => [id, value])),
      );
      const oldest = Math.min(...shards.map((shard) => shard.oldest || Infinity));
      expect(isIndexed ? oldest : 0).toBe(isIndexed ? Math.min(...[...model.values()].map((entry) => entry.time)) : 0);
    }
  },
);

const uuids = (count) => Array.from({ length: count }, () => [crypto.randomUUID(), 1]);

/** Counts the bytes that pass through the object store from now on. */
function traffic({ ports: { objects } }) {
  const [read, put] = [vi.spyOn(objects, 'read'), vi.spyOn(objects, 'put')];
  return () => ({
    reads: read.mock.calls.length,
    read: read.mock.calls.reduce((sum, [, { start, end }]) => sum + end - start, 0),
    written: put.mock.calls.reduce((sum, [, bytes]) => sum + bytes.length, 0),
  });
}

it('keeps small state as one item, and nothing once every key is removed', async () => {
  const [stored, writes] = [new Stored(), uuids(50)];
  await stored.write(writes, 1);
  await stored.write(writes.slice(0, 1), 2);
  expect(storeRefs(stored.store).map(({ blob }) => blob[0])).toEqual(['t']);
  await stored.write(
    writes.map(([key]) => [key, undefined]),
    3,
  );
  expect(storeRefs(stored.store)).toEqual([]);
});

it('reads a few blocks for a key, and only what is due for a timeout', async () => {
  const [stored, writes] = [new Stored(), uuids(60_000)];
  await stored.write(writes.slice(0, 10_000), 1, { isIndexed: true });
  await stored.write(writes.slice(10_000), 2, { isIndexed: true });
  const sinceGet = traffic(stored);
  expect(await readKeys(stored.setting(true), stored.store, [writes[7][0]])).toEqual([[writes[7][0], 1]]);
  expect(sinceGet().read).toBeLessThan(40_000);

  let due = 0;
  const expire = async (keys) => {
    for await (const page of keys.expire(2)) due += page.length;
  };
  await stored.batch(expire, { isIndexed: true, isCold: true });
  expect(due).toBe(10_000);
  expect(sinceGet().read).toBeLessThan(2 * 10_000 * 60);
});

it('writes each row a few times, a little in each batch, in a few runs', async () => {
  const stored = new Stored({ ...DEFAULT_LIMITS, stepBytes: 20_000, logKeys: 0 });
  const since = traffic(stored);
  let [most, mostRuns, before] = [0, 0, 0];
  for (let time = 1; time <= 400; time++) {
    await stored.write(uuids(100), time);
    most = Math.max(most, since().written - before);
    before = since().written;
    mostRuns = Math.max(mostRuns, stored.store.shards[0].tree.rows.length);
  }
  const stateBytes = 400 * 100 * 57;
  expect(before / stateBytes).toBeLessThan(5);
  expect(most).toBeLessThan(stateBytes / 20);
  expect(mostRuns).toBeLessThan(40);
});

it('names the segment, whichever byte of it is damaged', async () => {
  const [stored, writes] = [new Stored({ ...DEFAULT_LIMITS, blockBytes: 256, logKeys: 0 }), uuids(100)];
  await stored.write(writes, 1);
  const [{ blob }] = storeRefs(stored.store);
  const { bytes } = stored.ports.objects.objects.get(`_millrace/blobs/${blob}`);
  for (let at = 0; at < bytes.length; at += 7) {
    bytes[at] ^= 0x10;
    await expect(
      readKeys(
        stored.setting(true),
        stored.store,
        writes.map(([key]) => key),
      ),
    ).rejects.toThrow(`Stored segment ${blob}`);
    bytes[at] ^= 0x10;
  }
});
