import { randomBytes } from 'node:crypto';
import { expect, it } from 'vitest';
import type { Table } from '../../engine/storage/ports.ts';
import { bytes, collect } from './helpers.ts';

export function tableContract(open: () => Promise<Table>): void {
  const key = { space: 'space', name: 'name' };
  const namesIn = async (table: Table, space: string) => (await collect(table.list(space))).map(({ name }) => name);

  it('gives back exactly the bytes that were put, from none to 350 KB', async () => {
    const table = await open();
    expect(await table.get(key)).toBeUndefined();
    for (const value of [Buffer.alloc(0), Buffer.of(9, 0, 255, 9).subarray(1, 3), randomBytes(350 * 1024)]) {
      await table.put(key, value);
      const item = await table.get(key);
      expect(value.equals(item!.value)).toBe(true);
      expect(item!.tag).toBeUndefined();
    }
  });

  it('shares no memory with its caller', async () => {
    const table = await open();
    const value = bytes('first');
    await table.put(key, value);
    await table.put({ ...key, name: 'other' }, bytes('other'));
    value.fill(0);
    (await table.get(key))!.value.fill(0);
    const kept = await table.get(key);
    await table.get({ ...key, name: 'other' });
    expect(kept).toEqual({ value: bytes('first') });
  });

  it('swaps only from the expected tag', async () => {
    const table = await open();
    const swap = (tag: string, expected?: string) => table.swap(key, { value: bytes(tag), tag }, expected);
    expect([await swap('a', 'x'), await swap('a'), await swap('b'), await swap('b', 'x')]).toEqual([
      false,
      true,
      false,
      false,
    ]);
    expect(await table.get(key)).toEqual({ value: bytes('a'), tag: 'a' });
    expect([await swap('b', 'a'), await swap('c', 'a')]).toEqual([true, false]);
    await table.put(key, bytes('untagged'));
    expect([await swap('c', 'b'), await swap('c')]).toEqual([false, false]);
    await table.delete([key]);
    expect(await swap('d')).toBe(true);
  });

  it('lets exactly one of many racing swaps win', async () => {
    const table = await open();
    const tags = ['a', 'b', 'c', 'd', 'e', 'f'];
    const won = await Promise.all(tags.map((tag) => table.swap(key, { value: bytes(tag), tag }, undefined)));
    expect(tags.filter((_, index) => won[index])).toEqual([(await table.get(key))!.tag]);
  });

  it('lists one space, in the order of the names as UTF-8', async () => {
    const table = await open();
    const names = ['10', '9', 'B', 'a', 'a b', 'a/b', 'é', '\uFF21', '😀'];
    for (const name of names.toReversed()) await table.put({ space: 'a', name }, bytes(name));
    await table.put({ space: 'a/b', name: 'c' }, bytes('other'));
    await table.put({ space: 'ab', name: 'c' }, bytes('other'));
    expect(await collect(table.list('a'))).toEqual(names.map((name) => ({ name, value: bytes(name) })));
    expect(await namesIn(table, 'none')).toEqual([]);
  });

  it('lists more than a page, and deletes more than a batch, with repeats and absent keys', async () => {
    const table = await open();
    const keys = Array.from({ length: 70 }, (_, index) => ({ space: 'many', name: String(100 + index) }));
    await Promise.all(keys.map((each) => table.put(each, Buffer.alloc(16_000))));
    expect(await namesIn(table, 'many')).toEqual(keys.map(({ name }) => name));
    await table.delete([]);
    await table.delete([keys[1]!, key, ...keys.slice(1)]);
    expect(await namesIn(table, 'many')).toEqual(['100']);
  });
}
