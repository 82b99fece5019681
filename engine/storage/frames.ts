/**
 * The one binary format. Everything stored is a run of frames:
 *
 *     format (1 byte) · flags (1) · payload length (4, big-endian) · CRC-32 of flags and payload (4) · payload
 *
 * The payload is a JSON array of values (values.ts), columns (columns.ts) or raw bytes, and may be compressed with Brotli.
 */
import { brotliCompressSync, brotliDecompressSync, constants, crc32 } from 'node:zlib';
import { MillraceError } from '../errors.ts';
import { decodeColumns, encodeColumns, flattenPairs, pairUp } from './columns.ts';
import { fromJsonForm, toJsonForm } from './values.ts';

/** The newest that is read. Only the head is marked with it, which is enough to keep an older Millrace away. */
export const FORMAT_VERSION = 2;
/** Frames themselves are as they were, so blocks and object files stay readable by every version. */
const FRAME_VERSION = 1;
export const FRAME_HEADER_BYTES = 10;

const COMPRESSED = 1;
const TAGGED = 2;
const RAW = 4;
/** The payload is columns, of `key, value, key, value, …`. */
const COLUMNS = 8;
/** With COLUMNS: each key and value are one value, `[key, value]`. */
const PAIRED = 16;

const WORTH_COMPRESSING_BYTES = 256;
const WORTH_COLUMNS_VALUES = 32;
const FRAME_BYTES = 256 * 1024;
const MAX_FRAME_VALUES = 16_384;

function frame(payload: Uint8Array, flags: number, compress: boolean, into?: Buffer): Buffer {
  if (compress && payload.length >= WORTH_COMPRESSING_BYTES) {
    const params = { [constants.BROTLI_PARAM_QUALITY]: 1, [constants.BROTLI_PARAM_LGWIN]: 18 };
    const compressed = brotliCompressSync(payload, { params });
    if (compressed.length < payload.length) return frame(compressed, flags | COMPRESSED, false, into);
  }
  const length = FRAME_HEADER_BYTES + payload.length;
  const bytes = into?.subarray(0, length) ?? Buffer.allocUnsafe(length);
  bytes[0] = FRAME_VERSION;
  bytes[1] = flags;
  bytes.writeUInt32BE(payload.length, 2);
  bytes.writeUInt32BE(crc32(payload, flags), 6);
  bytes.set(payload, FRAME_HEADER_BYTES);
  return bytes;
}

function damaged(name: string, fault: string): MillraceError {
  return new MillraceError('storage', `${name} is damaged: ${fault}. Restore it from a backup.`);
}

/** The length of the frame that starts these bytes, which hold at least its header. `name` is for errors. */
export function frameLength(bytes: Uint8Array, name: string): number {
  if (bytes.length < FRAME_HEADER_BYTES) throw damaged(name, 'it is cut short');
  if (bytes[0] === 0) throw damaged(name, 'it has no format version');
  if (bytes[0]! > FORMAT_VERSION) {
    throw new MillraceError(
      'storage',
      `${name} has format ${bytes[0]}, and this Millrace reads up to format ${FORMAT_VERSION}. ` +
        'A newer version wrote it, so upgrade Millrace; if none did, it is damaged.',
    );
  }
  return FRAME_HEADER_BYTES + new DataView(bytes.buffer, bytes.byteOffset).getUint32(2);
}

function decompress(payload: Buffer, name: string, room: number): Buffer {
  const limit = room === Infinity ? {} : { maxOutputLength: Math.max(room, 1) };
  try {
    return brotliDecompressSync(payload, { chunkSize: Math.min(128 * 1024, 16 * payload.length + 1024), ...limit });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ERR_BUFFER_TOO_LARGE') throw error;
    throw damaged(name, 'it expands to more than its stated size');
  }
}

function* payloads(bytes: Uint8Array, name: string, room = Infinity): Generator<[payload: Buffer, flags: number]> {
  let rest = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  while (rest.length > 0) {
    const length = frameLength(rest, name);
    if (length > rest.length) throw damaged(name, 'it is cut short');
    const flags = rest[1]!;
    const payload = rest.subarray(FRAME_HEADER_BYTES, length);
    if (crc32(payload, flags) !== rest.readUInt32BE(6)) throw damaged(name, 'its checksum is wrong');
    const plain = flags & COMPRESSED ? decompress(payload, name, room) : payload;
    room -= plain.length;
    yield [plain, flags];
    rest = rest.subarray(length);
  }
}

function toPayload(values: unknown[]): [payload: Buffer, layout: number] {
  if (values.length >= WORTH_COLUMNS_VALUES) {
    const flat = flattenPairs(values);
    const columns = encodeColumns(flat ?? values);
    if (columns) return [columns, flat ? COLUMNS | PAIRED : COLUMNS];
  }
  return [Buffer.from(JSON.stringify(values)), 0];
}

function fromPayload(payload: Buffer, flags: number): unknown[] {
  if (!(flags & COLUMNS)) return JSON.parse(payload.toString()) as unknown[];
  return flags & PAIRED ? pairUp(decodeColumns(payload)) : decodeColumns(payload);
}

/** Collects values into frames of a bounded size. A value is checked when added, and must not change afterwards. */
export class FrameWriter {
  /** The size of the frames closed so far. */
  bytes = 0;
  /** The size before compression of all that it has ever closed. */
  plainBytes = 0;
  readonly #compress: boolean;
  #frames: Buffer[] = [];
  #values: unknown[] = [];
  #flags = 0;
  // Sizes are only known afterwards, so start small and fit each frame's count to the one before.
  #limit = 32;

  constructor(options: { compress: boolean }) {
    this.#compress = options.compress;
  }

  add(value: unknown): void {
    this.#values.push(this.#form(value));
    if (this.#values.length >= this.#limit) this.#close();
  }

  /** Adds two values to the same frame, so that pairs need no arrays of their own. */
  addPair(first: unknown, second: unknown): void {
    this.#values.push(this.#form(first), this.#form(second));
    if (this.#values.length >= this.#limit) this.#close();
  }

  /** All that was added since the last call. */
  take(): Buffer {
    this.#close();
    const bytes = this.#frames.length === 1 ? this.#frames[0]! : Buffer.concat(this.#frames);
    this.#frames = [];
    this.bytes = 0;
    return bytes;
  }

  #form(value: unknown): unknown {
    const form = toJsonForm(value);
    if (form !== value) this.#flags = TAGGED;
    return form;
  }

  #close(): void {
    const count = this.#values.length;
    if (count === 0) return;
    const [payload, layout] = toPayload(this.#values);
    const closed = frame(payload, this.#flags | layout, this.#compress);
    this.#frames.push(closed);
    this.bytes += closed.length;
    this.plainBytes += payload.length;
    this.#limit = Math.min(MAX_FRAME_VALUES, Math.ceil((count * FRAME_BYTES) / payload.length));
    this.#values = [];
    this.#flags = 0;
  }
}

/** The values of each frame in turn, all newly made. `maxBytes` bounds what frames from outside may expand to. */
export function* readFrames(bytes: Uint8Array, name: string, maxBytes?: number): Generator<unknown[]> {
  for (const [values] of readSizedFrames(bytes, name, maxBytes)) yield values;
}

/** As `readFrames`, with each frame's size before compression. */
export function* readSizedFrames(bytes: Uint8Array, name: string, maxBytes?: number): Generator<[unknown[], number]> {
  for (const [payload, flags] of payloads(bytes, name, maxBytes)) {
    const values = fromPayload(payload, flags);
    yield [flags & TAGGED ? (fromJsonForm(values) as unknown[]) : values, payload.length];
  }
}

/** One value as one frame. */
export function encodeValue(value: unknown): Buffer {
  const writer = new FrameWriter({ compress: true });
  writer.add(value);
  return writer.take();
}

/** As `encodeValue`, for a value that `stringify` has already spelt. */
export function encodeStringified(text: string): Buffer {
  return frame(Buffer.from(`[${text}]`), TAGGED, true);
}

export function decodeValue(bytes: Uint8Array, name: string): unknown {
  for (const values of readFrames(bytes, name)) return values[0];
  throw damaged(name, 'it is empty');
}

/** Values that Millrace can store, as compressed, checksummed bytes that every later version reads. */
export function encodeValues(values: Iterable<unknown>): Buffer {
  return Buffer.concat(Array.from(values, encodeValue));
}

/** The reverse of `encodeValues`, a value at a time. `name` says in an error what is damaged. */
export function* decodeValues(bytes: Uint8Array, name: string): Generator<unknown> {
  for (const values of readFrames(bytes, name)) yield* values;
}

/** `into` must have room for the bytes and a header. */
export function encodeBytes(bytes: Uint8Array, options: { compress?: boolean; into?: Buffer } = {}): Buffer {
  return frame(bytes, RAW, options.compress ?? true, options.into);
}

/** The result may be cached, so it is no slice of `bytes` or of one of Node's pools, which it would keep alive. */
export function decodeBytes(bytes: Uint8Array, name: string): Buffer {
  const parts = Array.from(payloads(bytes, name), ([payload]) => payload);
  const whole = Buffer.allocUnsafeSlow(parts.reduce((sum, { length }) => sum + length, 0));
  parts.reduce((at, part) => (whole.set(part, at), at + part.length), 0);
  return whole;
}
