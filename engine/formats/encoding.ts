/** How a file's bytes spell text. */
import { isAscii, isUtf8 } from 'node:buffer';
import { signedKind, unsignedKind } from './binary-kinds.ts';
import { type Content, unreadable } from './content.ts';

export interface Encoding {
  name: string;
  /** The bytes in a line feed. In every encoding allowed, no other character holds a line end or a quote. */
  unit: 1 | 2;
  unitAt: (bytes: Buffer, index: number) => number;
  /** A character for each unit, which is enough to find line ends and quotes, and never fails. */
  units: (bytes: Buffer) => string;
  /** Whether a byte takes the next one with it, where that one could pass for ASCII. */
  isLead?: (byte: number) => boolean;
  /** `undefined` if the bytes, which end between characters, are not valid. */
  decode(bytes: Buffer): string | undefined;
}

/** A file that is text, which begins at `start`. */
export interface TextFile {
  file: Content;
  encoding: Encoding;
  start: number;
}

const SAMPLE_BYTES = 4096;

const BYTE_ORDER_MARKS = [
  ['\xEF\xBB\xBF', 'utf-8'],
  ['\xFF\xFE', 'utf-16le'],
  ['\xFE\xFF', 'utf-16be'],
] as const;

/** In these, the second byte of a character may be that of a backslash, a bracket or a bar. */
const LEAD_BYTES: Record<string, (byte: number) => boolean> = {
  shift_jis: (byte) => byte > 0x80 && byte < 0xfd && (byte < 0xa0 || byte >= 0xe0),
  ...Object.fromEntries(
    ['gbk', 'gb18030', 'big5', 'euc-kr'].map((name) => [name, (byte) => byte > 0x80 && byte < 0xff]),
  ),
};

const singleBytes = {
  unit: 1,
  unitAt: (bytes: Buffer, index: number) => bytes[index]!,
  units: (bytes: Buffer) => bytes.toString('latin1'),
} as const;

export const UTF_8: Encoding = {
  ...singleBytes,
  name: 'utf-8',
  decode: (bytes) => (isAscii(bytes) ? bytes.toString('latin1') : isUtf8(bytes) ? bytes.toString() : undefined),
};

/** The standard name for a label such as `latin1`, or `undefined` if files in it cannot be read. */
export function encodingName(label: string): string | undefined {
  try {
    const { encoding } = new TextDecoder(label);
    // Its bytes change their meaning after an escape, so it cannot be cut at line ends.
    return encoding === 'iso-2022-jp' ? undefined : encoding;
  } catch {
    return undefined;
  }
}

export function encodingOf(name: string): Encoding {
  if (name === 'utf-8') return UTF_8;
  const decode = (bytes: Buffer) => {
    const decoder = new TextDecoder(name, { fatal: true, ignoreBOM: true });
    try {
      // Unless it streams, Node 20 reads windows-1252 as ISO-8859-1, and loses the euro sign and the curly quotes.
      return decoder.decode(bytes, { stream: true }) + decoder.decode();
    } catch {
      return undefined;
    }
  };
  if (!name.startsWith('utf-16')) return { ...singleBytes, name, decode, isLead: LEAD_BYTES[name] };
  const isLittleEndian = name === 'utf-16le';
  return {
    name,
    decode,
    unit: 2,
    unitAt: (bytes, index) => (isLittleEndian ? bytes.readUInt16LE(index) : bytes.readUInt16BE(index)),
    units: (bytes) =>
      (isLittleEndian ? bytes : Buffer.from(bytes.subarray(0, bytes.length & ~1)).swap16()).toString('utf16le'),
  };
}

/** A byte-order mark counts for more than the `given` encoding. */
export async function detectEncoding(file: Content, given: string | undefined): Promise<TextFile> {
  const { sample, start } = await afterHole(file);
  const first = sample.toString('latin1', 0, 3);
  const refuseIf = (kind: string | undefined) => {
    if (kind) throw unreadable(file.path, kind);
  };
  refuseIf(signedKind(sample));
  const [mark, marked] = BYTE_ORDER_MARKS.find(([bytes]) => first.startsWith(bytes)) ?? [''];
  const binary = unsignedKind(sample, file.path);
  const encoding = encodingOf(marked ?? given ?? unmarkedEncoding(file.path, sample, binary));
  if (encoding.unit === 1) refuseIf(binary);
  return { file, encoding, start: start + mark.length };
}

/** A log that is truncated under a writer which does not append begins with NULs, as many as it had bytes. */
async function afterHole(file: Content): Promise<{ sample: Buffer; start: number }> {
  const sample = (await file.beginning()).subarray(0, SAMPLE_BYTES);
  if (sample.length < 4 || sample.readUInt32BE() !== 0) return { sample, start: 0 };
  let start = 0;
  for await (const chunk of await file.content()) {
    const at = chunk.equals(Buffer.alloc(chunk.length)) ? -1 : chunk.findIndex(Boolean);
    const text = chunk.subarray(at, at + SAMPLE_BYTES);
    if (at < 0) start += chunk.length;
    else return text.includes(0) ? { sample, start: 0 } : { sample: text, start: start + at };
  }
  return { sample, start: 0 };
}

/** UTF-16 with no mark is often valid UTF-8, full of NULs, so it has to be looked for. */
function unmarkedEncoding(path: string, sample: Buffer, binary: string | undefined): string {
  if (!sample.includes(0)) return 'utf-8';
  const lineFeeds = sample.filter((byte) => byte === 10).length;
  for (const name of ['utf-16le', 'utf-16be']) {
    const text = encodingOf(name).units(sample);
    if (lineFeeds > 0 && count(text, /\n/g) <= lineFeeds / 2) continue;
    if (count(text, /[\t\n\r -\xFF]/g) > text.length / 2) return name;
    if (lineFeeds === 0 || (binary && encodingOf(name).decode(sample) === undefined)) continue;
    const remedy = `Say which with the option encoding: '${name}' or encoding: 'utf-8'.`;
    throw unreadable(path, `it may be UTF-16 with no byte-order mark, or UTF-8 with NUL characters. ${remedy}`);
  }
  if (sample.length >= 8 && sample.filter((byte) => byte === 0).length >= sample.length * 0.7) {
    throw unreadable(path, 'it is mostly NUL bytes, as UTF-32 and binary files are. Save it as UTF-8 text.');
  }
  return 'utf-8';
}

function count(text: string, pattern: RegExp): number {
  return text.match(pattern)?.length ?? 0;
}
