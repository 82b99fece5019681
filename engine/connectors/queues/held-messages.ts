/**
 * A message's size is known only once it is received. What then exceeds the budget is held in the source's memory and
 * opens the next batch. So nothing is handed back to the queue, to stay hidden or to count towards its dead letters.
 */
import type { SourceMemory } from '../../contract/source.ts';
import type { MessageDetails } from '../../storage/ports.ts';
import { amountOf, divide, type Slice, sliceOf } from './slices.ts';

type Held = [messageId: string, body: string, from: number, details?: MessageDetails][];
type OpenMemory = () => Promise<SourceMemory>;

/** Its value has `[messageId, body, from, details?]` for each message. */
const KEY = 'held';

async function withHeld(open: OpenMemory): Promise<SourceMemory> {
  const memory = await open();
  await memory.load([KEY]);
  return memory;
}

export async function loadHeld(open: OpenMemory, heldTaken: number | undefined): Promise<Slice[]> {
  if (heldTaken === undefined) return [];
  const held = ((await withHeld(open)).get(KEY) as Held).map((entry) => sliceOf(...entry));
  return heldTaken === 0 ? held : divide(held, { records: heldTaken, bytes: Infinity })[1];
}

/** Gives the cursor's `heldTaken`. While nothing is added, only that number changes. */
export async function saveHeld(
  open: OpenMemory,
  heldTaken: number | undefined,
  { taken, left, hasGrown }: { taken: Slice[]; left: Slice[]; hasGrown: boolean },
): Promise<number | undefined> {
  if (left.length === 0) {
    if (heldTaken !== undefined) (await withHeld(open)).delete(KEY);
    return undefined;
  }
  if (!hasGrown) return heldTaken! + amountOf(taken).records;
  const held: Held = left.map(({ messageId, body, from, details }) =>
    details ? [messageId, body, from, details] : [messageId, body, from],
  );
  (await withHeld(open)).set(KEY, held);
  return 0;
}
