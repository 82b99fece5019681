/** A slice is a range of the records in one queue message. This is also how a list of them is divided by a budget. */
import type { MessageDetails, QueueMessage } from '../../storage/ports.ts';
import { type Block, parseBlock } from './block-format.ts';

export interface Slice {
  messageId: string;
  body: string;
  details?: MessageDetails;
  /** Absent for a plain or malformed message, which is one record. */
  block: Block | undefined;
  /** The records that are meant. A block may be shared between batches. */
  from: number;
  to: number;
}

export interface Amount {
  records: number;
  bytes: number;
}

export function sliceOf(messageId: string, body: string, from = 0, details?: MessageDetails): Slice {
  const block = parseBlock(body);
  return { messageId, body, details, block, from, to: block?.count ?? 1 };
}

export function bytesOf({ block, body, details, from, to }: Slice): number {
  if (block) return Math.ceil((block.bytes * (to - from)) / block.count);
  let bytes = Buffer.byteLength(body) + 1;
  if (details) for (const [name, value] of Object.entries(details.attributes)) bytes += name.length + value.length;
  return bytes;
}

export function amountOf(slices: readonly Slice[]): Amount {
  const amount = { records: 0, bytes: 0 };
  for (const slice of slices) {
    amount.records += slice.to - slice.from;
    amount.bytes += bytesOf(slice);
  }
  return amount;
}

export function amountOfMessages(messages: readonly Omit<QueueMessage, 'receipt'>[]): Amount {
  return amountOf(messages.map(({ id, body, details }) => sliceOf(id, body, 0, details)));
}

export const plus = (a: Amount, b: Amount): Amount => ({ records: a.records + b.records, bytes: a.bytes + b.bytes });
export const minus = (a: Amount, b: Amount): Amount => ({ records: a.records - b.records, bytes: a.bytes - b.bytes });
export const isPositive = ({ records, bytes }: Amount): boolean => records > 0 && bytes > 0;

/** As much of the front as the limit allows, but at least one record; and the rest. */
export function divide(slices: readonly Slice[], limit: Amount): [taken: Slice[], left: Slice[]] {
  let { records, bytes } = limit;
  for (const [index, slice] of slices.entries()) {
    const count = slice.to - slice.from;
    const size = bytesOf(slice);
    const fit = Math.max(index === 0 ? 1 : 0, Math.min(records, Math.floor((bytes * count) / size)));
    if (fit < count) {
      const middle = slice.from + fit;
      return [
        [...slices.slice(0, index), ...(fit > 0 ? [{ ...slice, to: middle }] : [])],
        [{ ...slice, from: middle }, ...slices.slice(index + 1)],
      ];
    }
    records -= count;
    bytes -= size;
  }
  return [[...slices], []];
}

/** Plain messages as they came, then each producer's blocks in the order in which it made them. */
export function inOrder(slices: readonly Slice[]): Slice[] {
  return slices.toSorted(({ block: a }, { block: b }) => {
    if (!a || !b) return Number(Boolean(a)) - Number(Boolean(b));
    return a.producer === b.producer ? a.sequence - b.sequence : a.producer < b.producer ? -1 : 1;
  });
}
