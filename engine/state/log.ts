/**
 * A log holds keys in order of last write, and is read from end to end. Small state is one such segment. State of
 * format 1 is a list of them of any size, in which later ones override earlier ones.
 *
 * A segment is one frame of `[time, count, time, count, …]`, then frames of `[key, value, key, value, …]`. Each `count`
 * gives that many entries their time, and the value `undefined` is a removal.
 */
import { type BlobRef, describeBlob, readBlob } from '../storage/blobs.ts';
import { encodeValue, FRAME_HEADER_BYTES, frameLength, FrameWriter, readSizedFrames } from '../storage/frames.ts';
import type { LogSegment } from '../storage/records.ts';
import { Block } from './rows.ts';
import type { StoreSetting } from './segment-files.ts';

export interface Write {
  key: unknown;
  /** `undefined` for a removal. */
  value: unknown;
  time: number;
}

/** A longer segment is read in parts, and is not cached. */
const READ_BYTES = 1024 * 1024;
/** A log is decoded whole in each batch, so one of large values must not pass for small because it compresses. */
const MAX_LOG_SIZE = 1024 * 1024;

/** The writes of each frame in turn, oldest first, with the frame's size before compression. */
export async function* readLog(setting: StoreSetting, segments: readonly LogSegment[]) {
  for (const segment of segments) {
    let times: number[] | undefined;
    let [run, left] = [-2, 0];
    for await (const frames of wholeFrames(setting, segment)) {
      for (const [values, size] of readSizedFrames(frames, describeBlob(segment.blob))) {
        const writes: Write[] = [];
        for (let i = 0; times && i < values.length; i += 2, left--) {
          if (left === 0) left = times[(run += 2) + 1]!;
          writes.push({ key: values[i], value: values[i + 1], time: times[run]! });
        }
        times ??= values[0] as number[];
        if (writes.length > 0) yield { writes, size };
      }
    }
  }
}

/** Any run of frames, some at a time. */
export async function* wholeFrames(
  { storage, cache }: Pick<StoreSetting, 'storage' | 'cache'>,
  segment: BlobRef,
): AsyncGenerator<Uint8Array> {
  const { blob, offset, length } = segment;
  if (length <= READ_BYTES) {
    const bytes = cache.get(segment)?.blocks[0]?.bytes ?? Buffer.from(await readBlob(storage, segment));
    yield bytes;
    // Only now has it been checked.
    return cache.put(segment, cached(bytes));
  }
  let held: Uint8Array = new Uint8Array();
  for (let at = 0; at < length; at += READ_BYTES) {
    held = Buffer.concat([
      held,
      await readBlob(storage, { blob, offset: offset + at, length: Math.min(READ_BYTES, length - at) }),
    ]);
    const lengthAt = (start: number) =>
      held.length - start < FRAME_HEADER_BYTES ? Infinity : frameLength(held.subarray(start), describeBlob(blob));
    let end = at + READ_BYTES >= length ? held.length : 0;
    while (end + lengthAt(end) <= held.length) end += lengthAt(end);
    yield held.subarray(0, end);
    held = held.subarray(end);
  }
}

const cached = (bytes: Buffer) => ({ blocks: [new Block(bytes)], blockBytes: bytes.length });

/** Stores the writes as one segment, unless that would be longer than `maxBytes`. */
export function writeLog(
  { blobs, cache }: StoreSetting,
  writes: readonly Write[],
  maxBytes: number,
): LogSegment | undefined {
  const writer = new FrameWriter({ compress: true });
  const times: number[] = [];
  for (const { key, value, time } of writes) {
    writer.addPair(key, value);
    if (writer.plainBytes > MAX_LOG_SIZE || writer.bytes > maxBytes) return undefined;
    if (times.at(-2) === time) times[times.length - 1]!++;
    else times.push(time, 1);
  }
  const bytes = Buffer.concat([encodeValue(times), writer.take()]);
  if (writer.plainBytes > MAX_LOG_SIZE || bytes.length > maxBytes) return undefined;
  const ref = blobs!.add(bytes, { lifetime: 'until the next change', onStored: () => cache.put(ref, cached(bytes)) });
  return Object.assign(ref, { entries: writes.length });
}
