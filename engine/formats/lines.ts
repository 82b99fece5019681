/** Bytes to lines. A line ends at LF, CRLF or CR. */
import { isAscii, isUtf8 } from 'node:buffer';
import type { ReadContext } from '../contract/source.ts';
import { type Content, unreadable } from './content.ts';
import { type Encoding, type TextFile, UTF_8 } from './encoding.ts';
import { Utf8 } from './utf8.ts';

export const MAX_RECORD_BYTES = 64 * 1024 * 1024;

export const LF = 10;
export const CR = 13;

/** Whole lines. Only a range's last block may lack its line end. */
export interface Block {
  bytes: Buffer;
  /** Where it begins in the file's content. */
  offset: number;
}

export function tooLong(path: string, what: string, remedy: string): Error {
  return unreadable(path, `${what} is longer than the limit of ${MAX_RECORD_BYTES / 2 ** 20} MiB. ${remedy}`);
}

/** Cuts a stream of bytes into blocks of about a chunk each, never inside a line or a CRLF. */
export class BlockCutter {
  /** Where the unfinished line begins, and how much of it has come. */
  offset: number;
  heldBytes = 0;
  readonly #encoding: Encoding;
  #held: Buffer[] = [];
  /** A last CR, which an LF may follow, or half a unit. */
  #undecided: Buffer | undefined;

  constructor(encoding: Encoding, offset = 0) {
    this.#encoding = encoding;
    this.offset = offset;
  }

  /** The lines that this chunk completes. */
  push(next: Buffer): Block | undefined {
    const encoding = this.#encoding;
    const { unit } = encoding;
    const chunk = this.#undecided ? Buffer.concat([this.#undecided, next]) : next;
    let decided = chunk.length - (chunk.length % unit);
    if (decided > 0 && encoding.unitAt(chunk, decided - unit) === CR) decided -= unit;
    this.#undecided = decided < chunk.length ? chunk.subarray(decided) : undefined;

    const cut = afterLastLineEnd(chunk.subarray(0, decided), encoding);
    const block = cut > 0 ? this.#take(chunk.subarray(0, cut)) : undefined;
    this.#held.push(chunk.subarray(cut, decided));
    this.heldBytes += decided - cut;
    return block;
  }

  /** All that is held, as if the stream ended here. */
  flush(): Block | undefined {
    const last = this.#undecided;
    this.#undecided = undefined;
    return this.heldBytes > 0 || last ? this.#take(last ?? Buffer.alloc(0)) : undefined;
  }

  #take(last: Buffer): Block {
    const block = { bytes: this.heldBytes === 0 ? last : joined([...this.#held, last]), offset: this.offset };
    this.offset += block.bytes.length;
    [this.#held, this.heldBytes] = [[], 0];
    return block;
  }
}

/** Chunks of a file are mostly cut from one buffer, and then need no copy. */
function joined(parts: Buffer[]): Buffer {
  const { buffer, byteOffset } = parts[0]!;
  let length = 0;
  for (const part of parts) {
    if (part.buffer !== buffer || part.byteOffset !== byteOffset + length) return Buffer.concat(parts);
    length += part.length;
  }
  return Buffer.from(buffer, byteOffset, length);
}

/** A range of the content as blocks. A line that is too long is an error. */
export async function* blocksOf(
  file: Pick<Content, 'path' | 'content'>,
  encoding: Encoding,
  start: number,
  end?: number,
): AsyncGenerator<Block> {
  const cutter = new BlockCutter(encoding, start);
  const refusal = (offset: number) =>
    tooLong(
      file.path,
      `the line at byte ${offset}`,
      "Check that it has a record a line. Read JSON with format: 'json'.",
    );
  for await (const chunk of await file.content(start, end)) {
    const block = cutter.push(chunk);
    if (block && block.bytes.length > MAX_RECORD_BYTES) {
      const lineEnd = encoding.units(block.bytes).search(/[\r\n]/);
      if (lineEnd * encoding.unit > MAX_RECORD_BYTES) throw refusal(block.offset);
    }
    if (block) yield block;
    if (cutter.heldBytes > MAX_RECORD_BYTES) throw refusal(cutter.offset);
  }
  const last = cutter.flush();
  if (last) yield last;
}

function afterLastLineEnd(bytes: Buffer, { unit, unitAt }: Encoding): number {
  if (unit === 1) {
    const afterLf = bytes.lastIndexOf(LF) + 1;
    return afterLf + bytes.subarray(afterLf).lastIndexOf(CR) + 1;
  }
  let end = bytes.length;
  while (end > 0 && unitAt(bytes, end - unit) !== LF && unitAt(bytes, end - unit) !== CR) end -= unit;
  return end;
}

/** The hot path. */
function eachLine(text: string, visit: (line: string) => void): void {
  let start = 0;
  for (let end = text.indexOf('\n'); end >= 0; end = text.indexOf('\n', start)) {
    visit(text.slice(start, end));
    start = end + 1;
  }
  if (start < text.length) visit(text.slice(start));
}

function eachRange(text: Utf8, visit: Utf8Visitor): void {
  const { units } = text;
  const orEnd = (at: number) => (at < 0 ? units.length : at);
  for (let start = 0, lf = -1, cr = -1; start < units.length;) {
    if (lf < start) lf = orEnd(units.indexOf('\n', start));
    if (cr < start) cr = orEnd(units.indexOf('\r', start));
    const end = Math.min(lf, cr);
    visit(text, start, end);
    start = (cr + 1 === lf ? lf : end) + 1;
  }
}

/** A line that has not been decoded. */
export interface RawLine {
  /** See `Encoding.units`. */
  units: string;
  /** Where it begins in the content, and where the next one does. */
  start: number;
  next: number;
  ending: string;
}

/** For all that needs offsets, which the hot path does not. */
export function* rawLines({ bytes, offset }: Block, { unit, units }: Encoding): Generator<RawLine> {
  const text = units(bytes);
  const lineEnd = /\r\n?|\n/g;
  let start = 0;
  for (let found; (found = lineEnd.exec(text)); start = lineEnd.lastIndex) {
    const next = offset + lineEnd.lastIndex * unit;
    yield { units: text.slice(start, found.index), start: offset + start * unit, next, ending: found[0] };
  }
  if (start * unit === bytes.length) return;
  yield { units: text.slice(start), start: offset + start * unit, next: offset + bytes.length, ending: '' };
}

/** Lines with both their text and their offsets. The text of one that is not valid is its units. */
export function* decodedLines(
  block: Block,
  encoding: Encoding,
): Generator<RawLine & { text: string; isValid: boolean }> {
  const isPlain = encoding.unit === 1 && isAscii(block.bytes);
  for (const { units, start, next, ending } of rawLines(block, encoding)) {
    const text = isPlain ? units : encoding.decode(bytesOf(block, encoding, { units, start, next, ending }));
    yield { units, start, next, ending, text: text ?? units, isValid: text !== undefined };
  }
}

function bytesOf({ bytes, offset }: Block, { unit }: Encoding, { start, next, ending }: RawLine): Buffer {
  return bytes.subarray(start - offset, next - offset - ending.length * unit);
}

type Utf8Visitor = (bytes: Utf8, start: number, end: number) => void;

export interface LineVisitor {
  line: (text: string) => void;
  /** Called in place of `line`, where the bytes are valid UTF-8. */
  utf8?: Utf8Visitor | undefined;
  /** `shown` spells bytes beyond ASCII as `\xE9`, so that a dead letter loses none. */
  undecodable: (shown: string, error: Error, units: string) => void;
}

export function decodeLines(block: Block, encoding: Encoding, visitor: LineVisitor): void {
  if (visitor.utf8 && encoding === UTF_8 && isUtf8(block.bytes)) return eachRange(new Utf8(block.bytes), visitor.utf8);
  const whole = encoding.decode(block.bytes);
  // Bytes are searched faster than text beyond Latin-1 is.
  if (whole !== undefined)
    return eachLine(block.bytes.includes(CR) ? whole.replace(/\r\n?/g, '\n') : whole, visitor.line);
  for (const line of decodedLines(block, encoding)) {
    if (line.isValid) visitor.line(line.text);
    else visitor.undecodable(escapeBytes(bytesOf(block, encoding, line)), invalidBytes(encoding), line.units);
  }
}

/** Says where a line is. */
export type LinePlace = () => string;

export interface RangeVisitor extends LineVisitor {
  /** Given a way to keep the place of the line in hand, for records that end on a later one. */
  begin?: (placeOfLine: () => LinePlace) => void;
  endBlock?: () => void;
}

/** Shows each line of a range to the visitor. The text's first line has the number `firstLine`. */
export async function readLines(
  { file, encoding, start: textStart, firstLine = 1 }: TextFile & { firstLine?: number },
  start: number,
  end: number | undefined,
  context: Pick<ReadContext<unknown>, 'locate' | 'pause'>,
  { line, utf8, undecodable, begin, endBlock }: RangeVisitor,
): Promise<void> {
  let block: Block;
  let index = 0;
  const placeOfLine = () =>
    positionOf.bind(null, file.path, encoding, block, index, start === 0 ? firstLine : undefined);
  context.locate(() => placeOfLine()());
  begin?.(placeOfLine);
  const counting: LineVisitor = {
    line(text) {
      line(text);
      index++;
    },
    utf8:
      utf8 &&
      ((bytes, from, to) => {
        utf8(bytes, from, to);
        index++;
      }),
    undecodable(shown, error, units) {
      undecodable(shown, error, units);
      index++;
    },
  };
  for await (block of blocksOf(file, encoding, Math.max(start, textStart), end)) {
    firstLine += index;
    index = 0;
    decodeLines(block, encoding, counting);
    endBlock?.();
    await context.pause();
  }
}

export function invalidBytes({ name }: Encoding): Error {
  return new Error(
    `its bytes are not valid ${name.toUpperCase()}. If the file has another encoding, ` +
      "name it in the source's options, such as encoding: 'windows-1252' or encoding: 'gbk'",
  );
}

export function escapeBytes(bytes: Buffer): string {
  return bytes.toString('latin1').replace(/[^ -[\]-~]/g, (byte) => `\\x${Buffer.from(byte, 'latin1').toString('hex')}`);
}

/** Says where a line of a block is: by number if the lines before it have been counted, and otherwise by byte. */
function positionOf(path: string, encoding: Encoding, block: Block, index: number, firstLine?: number): string {
  if (firstLine !== undefined) return `${path}, line ${firstLine + index}`;
  let starts = lineStarts.get(block);
  if (!starts) lineStarts.set(block, (starts = Array.from(rawLines(block, encoding), ({ start }) => start)));
  return index < starts.length ? `${path}, byte ${starts[index]}` : path;
}

/** `mapAsync` asks for the position of every line, so a block is scanned only once. */
const lineStarts = new WeakMap<Block, number[]>();
