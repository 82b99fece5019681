/** What a record must be to travel in a block. */
import { inspect } from 'node:util';
import { MillraceError, usageError } from '../../errors.ts';
import { NO_CLASSES, withClasses } from '../../storage/classes.ts';
import { FrameWriter } from '../../storage/frames.ts';
import { describeType, OR_A_CLASS, parse, stringify, UnstorableError } from '../../storage/values.ts';
import { encodeBlock, MAX_RECORD_BYTES } from './block-format.ts';

/** Even if it does not compress, its base64 fits the 256 KiB that older queues, and Terraform's, allow a message. */
export const BLOCK_BYTES = 180 * 1024;

export interface Measured {
  value: unknown;
  bytes: number;
}

/** Objects are copied, because the caller may reuse them. */
export function measure(record: unknown): Measured {
  const text = typeof record === 'string' ? record : plainText(record);
  const bytes = Buffer.byteLength(text);
  if (bytes > MAX_RECORD_BYTES) {
    throw new MillraceError(
      'input',
      `${kindOf(record)} of ${bytes} bytes cannot be stored: the limit is 32 MiB. Split it`,
    );
  }
  return { value: typeof record === 'string' ? record : (parse(text) as unknown[])[0], bytes: bytes + 1 };
}

/** A queue's senders and readers need not share any code, so no class counts here. */
function plainText(record: unknown): string {
  try {
    return withClasses(NO_CLASSES, () => stringify([record]));
  } catch (error) {
    if (error instanceof UnstorableError) error.message = error.message.replace(OR_A_CLASS, '');
    throw error;
  }
}

export function checkFitsQueue({ value, bytes }: Measured): void {
  if (bytes <= BLOCK_BYTES) return;
  const frames = new FrameWriter({ compress: true });
  frames.add(value);
  const longest = { producer: 'z'.repeat(40), sequence: 1e14, kind: 'records', count: 1, bytes } as const;
  if (encodeBlock(longest, frames.take()).object) {
    throw usageError(
      `A record of ${bytes - 1} bytes is too large for a queue message. Give the producer a blockFolder.`,
    );
  }
}

const kindOf = (record: unknown) => (typeof record === 'string' ? 'a string' : describeType(record));

/** All of a record, as text. */
export function printed(record: unknown): string {
  if (typeof record === 'string') return record;
  const whole = { depth: null, maxStringLength: null, maxArrayLength: null, breakLength: Infinity, compact: true };
  try {
    return inspect(record, whole);
  } catch {
    return inspect(record, { customInspect: false });
  }
}
