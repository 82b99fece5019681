/** One version of one file: its bytes as stored, and its content, which is those bytes with compression undone. */
import { crc32 } from 'node:zlib';
import { MillraceError } from '../../errors.ts';
import { asBuffer, collect } from '../../formats/compression/byte-reader.ts';
import { type Codec, codecOf, GZIP, isSingleGzip } from '../../formats/compression/codecs.ts';
import { ResumableStreams } from '../../formats/compression/resumable.ts';
import { unpack } from '../../formats/compression/unpack.ts';
import { type Content, SAMPLE_BYTES } from '../../formats/content.ts';
import { ObjectGoneError, type ObjectStore } from '../../storage/ports.ts';

/** Most files end within this, and so cost one request however often they are looked at. */
export const HEAD_BYTES = 64 * 1024;
export const MARK_BYTES = 4096;
/** For a compressed file that does not state its length. */
const ASSUMED_EXPANSION = 8;
const MAX_PIECE_BYTES = 8 * 1024 * 1024;

const resumable = new WeakMap<ObjectStore, ResumableStreams>();

export interface FileVersion {
  path: string;
  size: number;
  /** Without one, whatever is there is read. */
  version?: string;
}

/** A checksum of the first bytes of a file's content and of those before `end`. It tells a file that grew from one that was replaced. */
export type Mark = [end: number, checksum: number];

export class StoredFile implements Content {
  readonly path: string;
  readonly size: number;
  readonly identity: string | undefined;
  readonly #objects: ObjectStore;
  readonly #maxDecompressedBytes: number;
  readonly #mark: Mark | undefined;
  #version: string | undefined;
  #head: Promise<Buffer> | undefined;
  #codec: Promise<Codec | undefined> | undefined;
  #beginning: Promise<Buffer> | undefined;
  #stated: Promise<number> | undefined;

  /** With a `mark`, the file may grow while it is read. One that `mayChange` is read as it is, whatever its version. */
  constructor(
    objects: ObjectStore,
    file: FileVersion & { mark?: Mark; mayChange?: boolean },
    maxDecompressedBytes: number,
  ) {
    this.path = file.path;
    this.size = file.size;
    this.identity = file.version && `${file.path} ${file.version}`;
    this.#version = file.mayChange ? undefined : file.version;
    this.#mark = file.mark;
    this.#objects = objects;
    this.#maxDecompressedBytes = maxDecompressedBytes;
  }

  /** It goes by the first bytes, and by the name only where a format has no signature. */
  async isCompressed(): Promise<boolean> {
    return (await this.#readCodec()) !== undefined;
  }

  /** About how long the content is, without unpacking anything. */
  async estimateLength(): Promise<number> {
    const stated = await this.statedLength();
    return stated >= this.size ? stated : this.size * ASSUMED_EXPANSION;
  }

  /** What a gzip file's last four bytes say, and 0 for other compression. */
  statedLength(): Promise<number> {
    return (this.#stated ??= this.#readStatedLength());
  }

  /** The length of the content, or some number above `limit` if it is longer than that. */
  async measure(limit = Infinity): Promise<number> {
    let length = 0;
    for await (const chunk of await this.content(0, limit + 1)) length += chunk.length;
    return length;
  }

  beginning(): Promise<Buffer> {
    return (this.#beginning ??= this.slice(0, SAMPLE_BYTES));
  }

  async content(start = 0, end = Infinity): Promise<AsyncIterable<Buffer>> {
    return (await this.isCompressed()) ? this.#unpack(start, end) : this.#chunks(start, end);
  }

  async slice(start: number, end: number): Promise<Buffer> {
    return collect(await this.content(start, end));
  }

  async markAt(end: number): Promise<Mark> {
    const first = await this.slice(0, Math.min(end, MARK_BYTES));
    return [end, crc32(await this.slice(Math.max(0, end - MARK_BYTES), end), crc32(first))];
  }

  /** A compressed file that cannot be read so far matches none. */
  async matchesMark([end, checksum]: Mark): Promise<boolean> {
    if (!(await this.isCompressed())) return end <= this.size && (await this.markAt(end))[1] === checksum;
    return (await this.markAt(end).catch(unlessUnreadable))?.[1] === checksum;
  }

  /** The length of its content, as far as that has been written, if the other's content begins with it. */
  async lengthAsCopyOf(other: StoredFile): Promise<number | undefined> {
    if (await other.isCompressed()) return undefined;
    if (!(await this.isCompressed()))
      return (await other.matchesMark(await this.markAt(this.size))) ? this.size : undefined;
    const agrees = async (bytes: Buffer, at: number) => bytes.equals(await other.slice(at, at + bytes.length));
    let length = 0;
    let last: Buffer = Buffer.alloc(0);
    try {
      for await (last of this.#unpack(0, Infinity)) {
        if (length === 0 && !(await agrees(last, 0))) return undefined;
        length += last.length;
      }
    } catch (error) {
      unlessUnreadable(error);
    }
    return (await agrees(last, length - last.length)) ? length : undefined;
  }

  /** Call it after reading: once a file has grown, its version no longer guards the reads. */
  async checkUnchanged(): Promise<void> {
    if (this.#version === undefined && this.#mark) await this.#checkOnlyGrown(this.#mark);
  }

  async #checkOnlyGrown(mark: Mark): Promise<void> {
    const { path } = this;
    const size = (await this.#objects.stat(path))?.size;
    if (size === undefined) throw new ObjectGoneError(path, 'missing');
    const now = new StoredFile(this.#objects, { path, size }, this.#maxDecompressedBytes);
    if (size <= this.size || !(await now.matchesMark(mark))) throw new ObjectGoneError(path, 'changed');
  }

  async #readStatedLength(): Promise<number> {
    const codec = await this.#readCodec();
    if (this.size < 4 || !codec) return this.size;
    if (codec !== GZIP || !isSingleGzip(await this.#readHead())) return 0;
    return (await collect(this.#chunks(this.size - 4, this.size))).readUInt32LE();
  }

  #readCodec(): Promise<Codec | undefined> {
    return (this.#codec ??= this.#readHead().then((head) => codecOf(head, this.path)));
  }

  #readHead(): Promise<Buffer> {
    return (this.#head ??= collect(this.#fetch(0, Math.min(this.size, HEAD_BYTES))));
  }

  async *#chunks(start: number, end: number): AsyncGenerator<Buffer> {
    if (start < HEAD_BYTES) yield (await this.#readHead()).subarray(start, end);
    yield* this.#fetch(Math.max(start, HEAD_BYTES), Math.min(end, this.size));
  }

  async *#fetch(start: number, end: number): AsyncGenerator<Buffer> {
    for (let at = start; at < end;) {
      const version = this.#version;
      try {
        for await (const chunk of this.#objects.read(this.path, { start: at, end, version })) {
          at += chunk.length;
          yield asBuffer(chunk);
        }
        if (at < end) throw new ObjectGoneError(this.path, 'changed');
      } catch (error) {
        if (!(error instanceof ObjectGoneError) || version === undefined || !this.#mark) throw error;
        await this.#checkOnlyGrown(this.#mark);
        this.#version = undefined;
      }
    }
  }

  #unpack(start: number, end: number): AsyncGenerator<Buffer> {
    if (!resumable.has(this.#objects)) resumable.set(this.#objects, new ResumableStreams());
    const open = () => unpack(this.#pieces(), this.path, this.#maxDecompressedBytes);
    const key = this.identity && `${this.identity} ${this.#maxDecompressedBytes}`;
    return resumable.get(this.#objects)!.read(key, open, start, end);
  }

  /** No request is left under way between pieces. They grow, so that a look at the beginning fetches little. */
  async *#pieces(): AsyncGenerator<Buffer> {
    for (let at = 0; at < this.size;) {
      const piece = await collect(this.#chunks(at, at === 0 ? HEAD_BYTES : at + Math.min(16 * at, MAX_PIECE_BYTES)));
      at += piece.length;
      for (let from = 0; from < piece.length; from += HEAD_BYTES) yield piece.subarray(from, from + HEAD_BYTES);
    }
  }
}

function unlessUnreadable(error: unknown): undefined {
  if (error instanceof MillraceError && error.kind === 'input') return undefined;
  throw error;
}
