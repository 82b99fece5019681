/**
 * Finds where each record of a run of JSON values begins and ends. It follows only brackets and strings, and leaves the
 * rest to `JSON.parse`. A record is a value, or an element of an array that is one.
 */
import { MAX_DEPTH } from '../../storage/values.ts';
import { unreadable } from '../content.ts';
import type { Encoding } from '../encoding.ts';
import { CR, LF, MAX_RECORD_BYTES, tooLong } from '../lines.ts';

/** Offsets in the content. */
export interface Span {
  start: number;
  end: number;
  /** Where a scan may begin again. It follows a comma if, and only if, it is inside an array. */
  next: number;
  /** Counted from where the scan began. */
  line: number;
  /** Set if it cannot be a record, whatever it holds. */
  fault?: keyof typeof FAULTS;
}

export const FAULTS = {
  stray: 'it is not JSON',
  unfinished: 'it is cut short: a bracket or a quote is never closed',
  missing: 'an array has a comma with no element beside it',
};

const code = (character: string) => character.charCodeAt(0);
export const COMMA = code(',');
const [QUOTE, COLON, BACKSLASH, SPACE] = [code('"'), code(':'), code('\\'), code(' ')];
const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_ARRAY, CLOSE_ARRAY] = [code('{'), code('}'), code('['), code(']')];
const WORD_CHARACTER = /[\w.+-]/;
/** Python's three are taken as words, so that the parser can name them. */
const WORD = /^(true|false|null|NaN|-?(Infinity|(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?))$/;

const [PLAIN, ENDS_STRING, TAKES_NEXT] = [0, 1, 2];

/** `stray` lasts up to a line that begins with a bracket, so that no part of a broken value passes for a record. */
type Mode = 'between' | 'beforeElement' | 'nested' | 'string' | 'word' | 'stray';

export class JsonScanner {
  /** How far it has come. */
  offset: number;
  readonly #path: string;
  readonly #encoding: Encoding;
  readonly #inStrings = new Uint8Array(256);
  readonly #brackets = new Uint8Array(MAX_DEPTH + 1);
  readonly #found: Span[] = [];
  /** The scalars on this line, which are records only if nothing stray follows them. */
  #scalars: Span[] = [];
  #mode: Mode;
  #isInArray: boolean;
  #followsComma: boolean;
  #start = 0;
  #startLine = 0;
  #depth = 0;
  #isInString = false;
  #skipsNext = false;
  #word = '';
  /** The last character outside strings that is not a space. */
  #last = 0;
  /** The value has a list with an object on each line, so such a line does not begin another value. */
  #listsLines = false;
  #line = 1;
  #lineStart = -1;
  #lastLineEnd = 0;
  #halfUnit: Buffer | undefined;

  constructor(path: string, encoding: Encoding, offset: number, isInArray = false) {
    this.#path = path;
    this.#encoding = encoding;
    this.offset = offset;
    this.#isInArray = this.#followsComma = isInArray;
    this.#mode = isInArray ? 'beforeElement' : 'between';
    for (let byte = 128; byte < 256; byte++) if (encoding.isLead?.(byte)) this.#inStrings[byte] = TAKES_NEXT;
    this.#inStrings[BACKSLASH] = TAKES_NEXT;
    for (const byte of [QUOTE, LF, CR]) this.#inStrings[byte] = ENDS_STRING;
  }

  /** No span that is still to come begins before this. */
  get heldFrom(): number {
    const isInValue = this.#mode !== 'between' && this.#mode !== 'beforeElement';
    return this.#scalars[0]?.start ?? (isInValue ? this.#start : this.offset);
  }

  /** Whether all that it has seen is whole. */
  get isAtRest(): boolean {
    return this.#mode === 'between' && this.#scalars.length === 0;
  }

  /** The spans that this chunk completes. */
  push(chunk: Buffer): Span[] {
    const units = this.#encoding.unit === 1 ? chunk : this.#narrow(chunk);
    for (let i = 0; i < units.length;) {
      if (this.#isInString) i = this.#passString(units, i);
      else if (this.#mode === 'nested') i = this.#passNested(units, i);
      else if (this.#step(units[i]!, this.#offsetOf(i))) i++;
    }
    this.offset = this.#offsetOf(units.length);
    if (this.offset - this.heldFrom > MAX_RECORD_BYTES) {
      const remedy = 'Look for a bracket that is never closed, or take the records out of the object that wraps them.';
      throw tooLong(this.#path, `the JSON value at byte ${this.heldFrom}`, remedy);
    }
    return this.#found.splice(0);
  }

  /** What the end of the content completes, or leaves unfinished. */
  end(): Span[] {
    if (this.#mode === 'word') this.#endWord(this.offset);
    if (this.#mode === 'beforeElement' || (this.#mode === 'between' && this.#halfUnit))
      this.#begin('nested', this.offset);
    this.offset += this.#halfUnit?.length ?? 0;
    this.#confirmScalars();
    if (this.#mode !== 'between') this.#add(this.offset, this.offset, this.#mode === 'stray' ? 'stray' : 'unfinished');
    return this.#found.splice(0);
  }

  #offsetOf(index: number): number {
    return this.offset + index * this.#encoding.unit;
  }

  /** A byte for each unit of UTF-16. */
  #narrow(next: Buffer): Buffer {
    const chunk = this.#halfUnit ? Buffer.concat([this.#halfUnit, next]) : next;
    this.#halfUnit = chunk.length % 2 === 1 ? chunk.subarray(-1) : undefined;
    const units = Buffer.allocUnsafe(chunk.length >> 1);
    for (let i = 0; i < units.length; i++) units[i] = Math.min(255, this.#encoding.unitAt(chunk, 2 * i));
    return units;
  }

  /** No string holds a line end, so one that lacks its closing quote spoils only its own line. */
  #passString(units: Buffer, from: number): number {
    const kinds = this.#inStrings;
    let i = from;
    if (this.#skipsNext && units[i] !== LF && units[i] !== CR) i++;
    while (i < units.length && kinds[units[i]!] === PLAIN) i++;
    this.#skipsNext = i < units.length && kinds[units[i]!] === TAKES_NEXT;
    if (i === units.length) return i;
    if (this.#skipsNext) return i + 1;
    this.#isInString = false;
    const isClosed = units[i] === QUOTE;
    if (this.#mode === 'string') this.#endScalar(this.#offsetOf(i + 1), isClosed);
    return isClosed ? i + 1 : i;
  }

  /** The hot path. */
  #passNested(units: Buffer, from: number): number {
    const kinds = this.#inStrings;
    for (let i = from; i < units.length; i++) {
      const unit = units[i]!;
      if (unit <= SPACE) {
        if (unit === LF || unit === CR) this.#endLine(unit, this.#offsetOf(i));
        continue;
      }
      if (unit === QUOTE) {
        do i++;
        while (i < units.length && kinds[units[i]!] === PLAIN);
        this.#last = QUOTE;
        if (i < units.length && units[i] === QUOTE) continue;
        this.#isInString = true;
        return i;
      }
      if (unit === OPEN_OBJECT || unit === OPEN_ARRAY) this.#open(unit, this.#offsetOf(i));
      else if (this.#depth === 0) {
        if (unit === COMMA || unit === CLOSE_ARRAY) return (this.#endElement(unit, this.#offsetOf(i)), i + 1);
      } else if ((unit === CLOSE_OBJECT || unit === CLOSE_ARRAY) && --this.#depth === 0 && !this.#isInArray) {
        this.#add(this.#offsetOf(i + 1));
        this.#mode = 'between';
        return i + 1;
      }
      this.#last = unit;
    }
    return units.length;
  }

  #open(bracket: number, at: number): void {
    if (at === this.#lineStart && bracket === OPEN_OBJECT && this.#depth > 0 && !this.#isInArray) {
      const isInObject = this.#brackets[this.#depth] === OPEN_OBJECT;
      const isExpected = isInObject ? this.#last === COLON : this.#last === OPEN_ARRAY || this.#last === COMMA;
      this.#listsLines ||= isExpected && !isInObject;
      // The line before was cut short, and this one starts afresh.
      if (!isExpected && !this.#listsLines) {
        this.#add(at, at, 'unfinished');
        this.#begin('nested', at);
      }
    }
    if (this.#depth === MAX_DEPTH) {
      const fault = `the JSON value at byte ${this.#start} is nested deeper than the limit of ${MAX_DEPTH} levels`;
      throw unreadable(this.#path, `${fault}. Fix or remove it.`);
    }
    this.#brackets[++this.#depth] = bracket;
  }

  /** All that lies outside brackets. Says whether it is done with the unit. */
  #step(unit: number, at: number): boolean {
    if (this.#mode === 'word') {
      const character = String.fromCharCode(unit);
      if (!WORD_CHARACTER.test(character)) return (this.#endWord(at), false);
      this.#word += character;
    } else if (unit === LF || unit === CR) {
      this.#confirmScalars();
      this.#endLine(unit, at);
    } else if (this.#mode === 'stray') {
      if (at !== this.#lineStart || (unit !== OPEN_OBJECT && unit !== OPEN_ARRAY)) return true;
      this.#add(at, at, 'stray');
      this.#mode = 'between';
      return false;
    } else if (unit !== SPACE && unit !== 9) {
      return this.#mode === 'between' ? this.#beginValue(unit, at) : this.#beginElement(unit, at);
    }
    return true;
  }

  #beginValue(unit: number, at: number): boolean {
    if (unit === OPEN_OBJECT || unit === OPEN_ARRAY) this.#confirmScalars();
    [this.#isInArray, this.#followsComma, this.#isInString] = [unit === OPEN_ARRAY, false, unit === QUOTE];
    this.#begin(
      this.#isInArray ? 'beforeElement' : this.#isInString ? 'string' : unit === OPEN_OBJECT ? 'nested' : 'word',
      at,
    );
    return this.#isInArray || this.#isInString;
  }

  #beginElement(unit: number, at: number): boolean {
    this.#begin('nested', at);
    if (unit !== CLOSE_ARRAY || this.#followsComma) return false;
    this.#mode = 'between';
    return true;
  }

  #begin(mode: Mode, at: number): void {
    this.#mode = mode;
    this.#start = at;
    this.#startLine = this.#line;
    this.#depth = 0;
    this.#listsLines = false;
    this.#word = '';
  }

  #endElement(unit: number, at: number): void {
    this.#add(at, at + this.#encoding.unit, at === this.#start ? 'missing' : undefined);
    this.#followsComma = true;
    this.#mode = unit === COMMA ? 'beforeElement' : 'between';
  }

  #endWord(at: number): void {
    this.#endScalar(at, WORD.test(this.#word));
  }

  #endScalar(end: number, isWhole: boolean): void {
    this.#mode = isWhole ? 'between' : 'stray';
    if (isWhole) return void this.#scalars.push({ start: this.#start, end, next: end, line: this.#line });
    this.#start = this.#scalars[0]?.start ?? this.#start;
    this.#scalars = [];
  }

  #confirmScalars(): void {
    if (this.#scalars.length > 0) for (const scalar of this.#scalars.splice(0)) this.#found.push(scalar);
  }

  #endLine(unit: number, at: number): void {
    if (unit === CR || at !== this.#lineStart || this.#lastLineEnd !== CR) this.#line++;
    this.#lastLineEnd = unit;
    this.#lineStart = at + this.#encoding.unit;
  }

  #add(end: number, next = end, fault?: Span['fault']): void {
    this.#found.push({ start: this.#start, end, next, line: this.#startLine, fault });
  }
}
