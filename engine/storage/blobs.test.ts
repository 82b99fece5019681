import { expect, test, vi } from 'vitest';
import { ManualClock } from '../testing/manual-clock.ts';
import { memoryPorts } from '../testing/memory-ports.ts';
import { BlobWriter } from './blob-writer.ts';
import { readBlob } from './blobs.ts';

test('what is added soon is written before the flush, which reports a write that failed', async () => {
  const ports = memoryPorts(new ManualClock());
  const blobs = new BlobWriter(ports, 1);
  const bytes = Buffer.alloc(1_000_000, 7);
  const ref = blobs.addSoon(bytes);
  await vi.waitFor(async () => expect(bytes.equals(await readBlob(ports, ref))).toBe(true));

  vi.spyOn(ports.objects, 'put').mockRejectedValueOnce(new Error('the disk is full'));
  for (let i = 0; i < 2; i++) blobs.addSoon(bytes);
  await expect(blobs.flush()).rejects.toThrow('the disk is full');
});
