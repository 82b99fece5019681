import { afterAll, beforeAll, describe, expect, it, vi } from 'vitest';
import type { Ports } from '../../engine/storage/ports.ts';
import { systemClock } from '../../engine/system.ts';
import { memoryPorts } from '../../engine/testing/memory-ports.ts';
import { type Emulators, startEmulators } from '../support/emulators.ts';
import { bytes, readText } from './helpers.ts';
import { localPorts } from './local.ts';
import { objectsContract } from './objects.ts';
import { queueContract } from './queue.ts';
import { tableContract } from './table.ts';

let emulators: Emulators;
beforeAll(async () => {
  emulators = await startEmulators();
  for (const [name, value] of Object.entries(emulators.env)) vi.stubEnv(name, value);
});
afterAll(() => emulators.stop());

const sets: Record<string, (sourceIds?: string[]) => Promise<Ports>> = {
  memory: async () => memoryPorts(systemClock),
  local: () => localPorts(),
  aws: async (sourceIds) => (await emulators.createPipeline({ sourceIds })).ports,
};

describe.each(Object.entries(sets))('the %s ports', (_, open) => {
  describe('table', () => {
    tableContract(async () => (await open()).table);
  });

  describe('objects', () => {
    objectsContract(async () => {
      const { objects, storageRoot } = await open();
      return [objects, `${storageRoot}files/`];
    });
  });

  describe('queue', () => {
    queueContract(async () => {
      const ports = await open(['a', 'ab']);
      return [ports.queue('a'), ports.queue('ab')];
    });
  });

  it('makes ids that differ, and has a folder of its own', async () => {
    const ports = await open();
    const ids = Array.from({ length: 1000 }, () => ports.uniqueId());
    expect(new Set(ids.filter((id) => /^[0-9a-z]{12,13}$/.test(id))).size).toBe(1000);
    expect(ports.storageRoot).toMatch(/.\/$/);
  });
});

describe('s3:// paths on the local ports', () => {
  objectsContract(async () => [(await localPorts()).objects, `s3://${await emulators.createBucket()}/`]);

  it('copies between files and S3, and deletes from both in one call', async () => {
    const { objects, storageRoot } = await localPorts();
    const [file, url, back] = [`${storageRoot}a`, `s3://${await emulators.createBucket()}/a`, `${storageRoot}b`];
    const text = 'line\n'.repeat(100_000);
    await objects.put(file, bytes(text));
    await objects.copy(file, url);
    await objects.copy(url, back);
    await objects.delete([file, url]);
    await expect(objects.copy(url, back)).rejects.toMatchObject({ path: url, reason: 'missing' });
    await expect(objects.copy(file, url)).rejects.toMatchObject({ path: file, reason: 'missing' });
    expect(await readText(objects, back)).toBe(text);
  });
});
