/**
 * A split is one partition of a batch, as stored under the plan: a frame that lists its entries, then the frames of
 * its blocks, still compressed as they came.
 */
import { mapConcurrently } from '../../concurrently.ts';
import { MillraceError, messageOf } from '../../errors.ts';
import { readObject } from '../../storage/blobs.ts';
import { decodeValue, encodeValue, frameLength } from '../../storage/frames.ts';
import { type MessageDetails, ObjectGoneError, type ObjectStore } from '../../storage/ports.ts';
import type { CutContext, ReadContext } from '../../contract/source.ts';
import type { Decoder, decoderMaker } from './decoding.ts';
import {
  type BlockHeader,
  blockId,
  blockObjectName,
  claimsToBeBlock,
  decodeBlock,
  maxFrameBytes,
  type Reject,
  whyNotBlock,
} from './block-format.ts';
import { amountOf, bytesOf, type Slice } from './slices.ts';

/** A plain message is a record, unless it has a `fault`. */
type MessageEntry = { messageId: string; body: string; fault?: string; details?: MessageDetails };
type BlockEntry = {
  header: BlockHeader;
  length: number;
  from: number;
  to: number;
  messageId?: string;
  details?: MessageDetails;
};
type Entry = MessageEntry | BlockEntry;

export interface Packing {
  objects: ObjectStore;
  blockFolder: string;
  takesPlainMessages: boolean;
}

/** Each partition costs a write, so a smaller batch is not divided. */
const PARTITION_BYTES = 2 * 1024 * 1024;
const CONCURRENT_READS = 8;
const BYTES_BETWEEN_PAUSES = 64 * 1024;
const NAME = 'Stored queue input';

/** Runs of whole messages, of about equal size and in order: `partitions` of them, or more to keep every task busy. */
export function partition(
  slices: readonly Slice[],
  { partitions, concurrency }: Pick<CutContext<unknown>, 'partitions' | 'concurrency'>,
): Slice[][] {
  const { bytes } = amountOf(slices);
  const count =
    bytes < PARTITION_BYTES ? 1 : Math.max(partitions, Math.min(concurrency, Math.floor(bytes / PARTITION_BYTES)));
  const runs = Array.from({ length: count }, (): Slice[] => []);
  let offset = 0;
  for (const slice of slices) {
    runs[Math.floor((offset * count) / bytes)]!.push(slice);
    offset += bytesOf(slice);
  }
  return runs.filter((run) => run.length > 0);
}

export async function encodeSplit(slices: readonly Slice[], packing: Packing): Promise<Buffer> {
  const packed = await mapConcurrently(slices, CONCURRENT_READS, (slice) => pack(slice, packing));
  return Buffer.concat([encodeValue(packed.map(([entry]) => entry)), ...packed.flatMap(([, frames]) => frames ?? [])]);
}

async function pack({ messageId, body, details, block, from, to }: Slice, packing: Packing): Promise<[Entry, Buffer?]> {
  if (!block) {
    const isRecord = packing.takesPlainMessages && !claimsToBeBlock(body);
    return [
      isRecord ? { messageId, body, ...(details && { details }) } : { messageId, body, fault: whyNotBlock(body) },
    ];
  }
  const { base64, ...header } = block;
  try {
    const frames =
      base64 === undefined
        ? await readObject(packing.objects, packing.blockFolder + blockObjectName(header), {
            end: maxFrameBytes(header),
          })
        : Buffer.from(base64, 'base64');
    return [{ header, length: frames.length, from, to, ...(details && { messageId, details }) }, frames];
  } catch (error) {
    if (!(error instanceof ObjectGoneError)) throw error;
    return [{ messageId, body, fault: `its records should be in ${error.path}, which does not exist` }];
  }
}

export async function readSplit(
  split: Uint8Array,
  context: ReadContext<unknown>,
  decoderFor: ReturnType<typeof decoderMaker>,
): Promise<void> {
  const decoder = decoderFor({ ...context, reject: (record, error) => reject(context, record, messageOf(error)) });
  let offset = frameLength(split, NAME);
  let unpaused = 0;
  for (const entry of decodeValue(split.subarray(0, offset), NAME) as Entry[]) {
    if ('header' in entry) {
      decoder.enter(entry.messageId ?? blockId(entry.header), entry.details);
      await readBlock(entry, split.subarray(offset, (offset += entry.length)), context, decoder);
      continue;
    }
    context.locate(() => `message ${entry.messageId}`);
    decoder.enter(entry.messageId, entry.details);
    if (entry.fault === undefined) decoder.emitBody(entry.body);
    else reject(context, entry.body, entry.fault);
    if ((unpaused += entry.body.length) < BYTES_BETWEEN_PAUSES) continue;
    unpaused = 0;
    await context.pause();
  }
}

async function readBlock(
  { header, from, to }: BlockEntry,
  frames: Uint8Array,
  context: ReadContext<unknown>,
  decoder: Decoder,
) {
  let values: unknown[];
  try {
    values = decodeBlock(header, frames);
  } catch (error) {
    // A block that is shared between batches is reported by the first of them.
    if (from > 0) return;
    context.locate(() => `block ${blockId(header)}`);
    const reason = messageOf(error).replace(' Restore it from a backup.', '');
    return reject(context, Buffer.from(frames).toString('base64'), reason);
  }
  let index = from;
  context.locate(() => `record ${index + 1} of block ${blockId(header)}`);
  for (; index < to; index++) {
    if (header.kind === 'records') {
      decoder.emit(values[index]);
    } else {
      reject(context, ...(values[index] as Reject));
    }
  }
  await context.pause();
}

/** The usual advice, to fix the code or the input, does nothing for a record that has left its sender. */
function reject(context: ReadContext<unknown>, record: unknown, reason: string): void {
  try {
    context.reject(record, new MillraceError('input', reason));
  } catch (error) {
    if (error instanceof MillraceError) {
      error.message +=
        '\nThis record is already stored, so a fix to its sender helps only later ones. ' +
        "Run with onRecordError: 'dead-letter' until it has been set aside.";
    }
    throw error;
  }
}
