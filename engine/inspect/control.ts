import type { Storage } from '../storage/blobs.ts';
import { encodeValue } from '../storage/frames.ts';
import { readControl } from '../storage/head.ts';
import { CONTROL_KEY } from '../storage/names.ts';

/** Pauses or resumes from the next tick on, and says whether that was a change. A batch in hand is finished. */
export async function setPaused(storage: Storage, paused: boolean): Promise<boolean> {
  const control = await readControl(storage);
  if (control.paused === paused) return false;
  await storage.table.put(CONTROL_KEY, encodeValue({ ...control, paused }));
  return true;
}
