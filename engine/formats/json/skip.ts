/**
 * Checks JSON without building it. Each function gives the position after what it passes, or `INVALID`. It may look
 * past `end`, so the caller checks where the whole text ended.
 */
import type { Utf8 } from '../utf8.ts';

export const INVALID = -1;

const code = (character: string) => character.charCodeAt(0);
export const [QUOTE, CLOSE_OBJECT] = [code('"'), code('}')];
const [MINUS, ZERO] = [code('-'), code('0')];
const [BACKSLASH, COMMA, COLON, POINT, PLUS] = [code('\\'), code(','), code(':'), code('.'), code('+')];
const [OPEN_OBJECT, OPEN_ARRAY, CLOSE_ARRAY, SMALL_E] = [code('{'), code('['), code(']'), code('e')];
const ESCAPE = /\\(?:["\\/bfnrt]|u[\da-fA-F]{4})/y;
const WORDS = ['true', 'false', 'null'];
/** Deeper values are left to `JSON.parse`. */
const MAX_DEPTH = 64;

export const isDigit = (byte: number) => byte >= 48 && byte <= 57;

export function skipSpace({ bytes }: Utf8, at: number, end: number): number {
  for (; at < end; at++) {
    const byte = bytes[at]!;
    if (byte > 32 || (byte !== 32 && byte !== 9 && byte !== 10 && byte !== 13)) break;
  }
  return at;
}

/** Passes printable ASCII, up to a quote or a backslash. */
function skipPlain({ bytes, view }: Utf8, at: number, end: number): number {
  for (; at + 4 <= end; at += 4) {
    // Four at once. A subtraction sets the top bit of a byte that is too low, and a borrow can only spoil later ones.
    const word = view.getInt32(at, true);
    const stops =
      (word | (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101)) &
      0x80808080;
    if (stops !== 0) return at + ((31 - Math.clz32(stops & -stops)) >> 3);
  }
  while (at < end && bytes[at]! >= 32 && bytes[at]! < 128 && bytes[at] !== QUOTE && bytes[at] !== BACKSLASH) at++;
  return at;
}

/** From anywhere inside a string, between characters. */
function skipRestOfString(text: Utf8, at: number, end: number): number {
  const { bytes } = text;
  while ((at = skipPlain(text, at, end)) < end) {
    if (bytes[at] === QUOTE) return at + 1;
    if (bytes[at]! >= 128) {
      while (at < end && bytes[at]! >= 128) at++;
    } else {
      ESCAPE.lastIndex = at;
      if (!ESCAPE.test(text.units)) break;
      at = ESCAPE.lastIndex;
    }
  }
  return INVALID;
}

function skipDigits(bytes: Buffer, start: number, end: number): number {
  let at = start;
  while (at < end && isDigit(bytes[at]!)) at++;
  return at === start ? INVALID : at;
}

function skipNumber({ bytes }: Utf8, at: number, end: number): number {
  if (bytes[at] === MINUS) at++;
  at = bytes[at] === ZERO ? at + 1 : skipDigits(bytes, at, end);
  if (at !== INVALID && bytes[at] === POINT) at = skipDigits(bytes, at + 1, end);
  if (at === INVALID || (bytes[at]! | 32) !== SMALL_E) return at;
  return skipDigits(bytes, at + (bytes[at + 1] === PLUS || bytes[at + 1] === MINUS ? 2 : 1), end);
}

/** A member's name, with its colon and the space before each. */
export function skipName(text: Utf8, at: number, end: number): number {
  if (text.bytes[(at = skipSpace(text, at, end))] !== QUOTE) return INVALID;
  if ((at = skipRestOfString(text, at + 1, end)) === INVALID) return INVALID;
  return text.bytes[(at = skipSpace(text, at, end))] === COLON ? at + 1 : INVALID;
}

export function skipValue(text: Utf8, at: number, end: number, depth = 0): number {
  const { bytes } = text;
  const first = bytes[(at = skipSpace(text, at, end))]!;
  if (first === QUOTE) return skipRestOfString(text, at + 1, end);
  if (first === MINUS || isDigit(first)) return skipNumber(text, at, end);
  if (first === OPEN_OBJECT || first === OPEN_ARRAY) return skipNested(text, at, end, depth + 1);
  for (const word of WORDS) if (text.units.startsWith(word, at)) return at + word.length;
  return INVALID;
}

function skipNested(text: Utf8, at: number, end: number, depth: number): number {
  const { bytes } = text;
  const close = bytes[at] === OPEN_OBJECT ? CLOSE_OBJECT : CLOSE_ARRAY;
  if (bytes[(at = skipSpace(text, at + 1, end))] === close) return at + 1;
  for (; at < end && depth <= MAX_DEPTH; at++) {
    if (close === CLOSE_OBJECT && (at = skipName(text, at, end)) === INVALID) break;
    if ((at = skipValue(text, at, end, depth)) === INVALID) break;
    if (bytes[(at = skipSpace(text, at, end))] === close) return at + 1;
    if (bytes[at] !== COMMA) break;
  }
  return INVALID;
}
