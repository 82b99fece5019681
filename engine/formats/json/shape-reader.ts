/**
 * Compiles a reader for the objects whose members have certain names, in a certain order. Straight code, with a loop for
 * each member, is over twice as fast as a pattern or a shared loop, since the processor learns each member's length.
 *
 * Of the input, only numbers enter the code. The names of the fields enter it as JSON strings.
 */
import type { Utf8 } from '../utf8.ts';
import { mayHoldBigInteger } from './numbers.ts';
import { CLOSE_OBJECT, INVALID, isDigit, QUOTE, skipName, skipSpace, skipValue } from './skip.ts';

/** It gives `undefined` unless the text is valid, and of its shape. */
export type ShapeReader = (text: Utf8, start: number, end: number) => object | undefined;

/** V8 does not optimise a very long function, so later members get only the general code. */
const MAX_QUICK_MEMBERS = 64;
const MAX_SOURCE_CHARACTERS = 128 * 1024;
/** Any number of so many digits is exact. */
const EXACT_DIGITS = 15;

/** The body of a reader for objects like this one, if it is valid. */
export function sourceOfShape(fields: readonly string[], text: Utf8, start: number, end: number): string | undefined {
  const present = new Set<number>();
  let source = '';
  let at = start;
  for (let count = 0; count === 0 || !closes(text, at, end); count++) {
    const mark = skipSpace(text, at, end);
    const afterColon = text.units[mark] === (count === 0 ? '{' : ',') ? skipName(text, mark + 1, end) : INVALID;
    if (afterColon === INVALID || source.length + 10 * (afterColon - at) > MAX_SOURCE_CHARACTERS) return undefined;
    const valueAt = skipSpace(text, afterColon, end);
    const field = fields.indexOf(JSON.parse(text.decode(mark + 1, afterColon - 1)) as string);
    present.add(field);
    source += exactly(text.bytes.subarray(at, valueAt));
    source += value(count < MAX_QUICK_MEMBERS ? text.bytes[valueAt]! : 0, field < 0 ? undefined : `value${field}`);
    if ((at = skipValue(text, valueAt, end)) === INVALID) return undefined;
  }
  const members = fields.flatMap((name, i) => (present.has(i) ? `${literalKey(name)}: value${i}` : []));
  return `
    const { bytes, view, units } = text;
    const lastWord = bytes.length - 4;
    let start, word${fields.map((_, i) => `, value${i}`).join('')};
    ${source}
    if ((at + 1 === end && bytes[at] === ${CLOSE_OBJECT}) || closes(text, at, end)) return { ${members.join(', ')} };`;
}

export function compileShape(source: string): ShapeReader | undefined {
  try {
    // oxlint-disable-next-line no-implied-eval, no-new-func
    const make = new Function('skipValue', 'valueOf', 'closes', `return (text, at, end) => {${source}}`);
    return make(skipValue, valueOf, closes) as ShapeReader;
  } catch (error) {
    // Node was started with --disallow-code-generation-from-strings.
    if (error instanceof EvalError) return undefined;
    throw error;
  }
}

/** Written plainly, `__proto__` would set the prototype. */
const literalKey = (name: string) => (name === '__proto__' ? '["__proto__"]' : JSON.stringify(name));

/** Passes these bytes, of which there are at least four. The last word may overlap the one before. */
function exactly(bytes: Buffer): string {
  const offsets = Array.from({ length: Math.ceil(bytes.length / 4) }, (_, i) => Math.min(4 * i, bytes.length - 4));
  const differs = offsets.map((offset) => `view.getInt32(at + ${offset}, true) !== ${bytes.readInt32LE(offset)}`);
  return `
    if (at + ${bytes.length} > end || ${differs.join(' || ')}) return;
    start = at += ${bytes.length};`;
}

/** Passes any value, and soonest one that begins as the sample did. */
function value(first: number, variable: string | undefined): string {
  const assign = (expression: string) => (variable ? `${variable} = ${expression};` : '');
  const anyValue = `{
    if ((at = skipValue(text, start, end)) === ${INVALID}) return;
    ${variable ? `if ((${variable} = valueOf(text, start, at)) === undefined) return;` : ''}
  }`;
  if (first === QUOTE) return `${PLAIN_STRING} { ${assign('units.slice(start + 1, at)')} at++; } else ${anyValue}`;
  return isDigit(first) ? `${SHORT_INTEGER} { ${assign('word')} } else ${anyValue}` : anyValue;
}

/** As `skipPlain`. */
const PLAIN_STRING = `
  if (bytes[at] === ${QUOTE}) {
    for (at++; at <= lastWord; at += 4) {
      word = view.getInt32(at, true);
      word = (word | (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101)) & 0x80808080;
      if (word !== 0) {
        at += (31 - Math.clz32(word & -word)) >> 3;
        break;
      }
    }
  }
  if (bytes[at] === ${QUOTE})`;

/** It has no zero in front, and a comma or a brace behind. */
const SHORT_INTEGER = `
  for (word = 0; at < end && bytes[at] >= 48 && bytes[at] <= 57; at++) word = word * 10 + (bytes[at] - 48);
  if (at > start && at - start <= (bytes[start] === 48 ? 1 : ${EXACT_DIGITS}) && (bytes[at] === 44 || bytes[at] === ${CLOSE_OBJECT}))`;

function closes(text: Utf8, at: number, end: number): boolean {
  const brace = skipSpace(text, at, end);
  return text.bytes[brace] === CLOSE_OBJECT && skipSpace(text, brace + 1, end) === end;
}

/** Of valid JSON. It gives `undefined` where a whole number may be too long to be exact. */
function valueOf(text: Utf8, start: number, end: number): unknown {
  const first = text.units[start]!;
  if (first === '-' || isDigit(text.bytes[start]!)) {
    const digits = text.units.slice(start, end);
    return digits.length > EXACT_DIGITS && !/[.eE]/.test(digits) ? undefined : Number(digits);
  }
  const json = text.decode(start, end);
  return first !== '"' && mayHoldBigInteger(json) ? undefined : JSON.parse(json);
}
