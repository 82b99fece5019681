/** One JSON text to one record, for files and messages alike. */
import type { ReadContext } from '../../contract/source.ts';
import { messageOf } from '../../errors.ts';
import type { BigIntegers, RoundingListener } from '../big-integers.ts';
import { FileWarnings } from '../warnings.ts';
import type { Utf8 } from '../utf8.ts';
import { picker } from './fields.ts';
import { bigIntegersIn, mayHoldBigInteger, quoteBigIntegers, replaceOutsideStrings } from './numbers.ts';
import { QuickPicker } from './quick-picker.ts';

export interface JsonSettings {
  fields?: readonly string[];
  bigIntegers?: BigIntegers;
}

const MAX_BIGINT_DIGITS = 1000;

/** The parser throws a `SyntaxError` that says what is wrong with the text. */
export function jsonParser({
  fields,
  bigIntegers,
}: JsonSettings): (text: string, rounding: RoundingListener) => unknown {
  const pick = fields && picker(fields);
  const parse = (text: string): unknown => {
    const whole: unknown = JSON.parse(text);
    return pick ? pick(whole) : whole;
  };
  return (text, rounding) => {
    let record: unknown;
    try {
      record = parse(text);
    } catch (error) {
      throw error instanceof SyntaxError ? new SyntaxError(explain(text, error)) : error;
    }
    if (!mayHoldBigInteger(text) || !(bigIntegers ?? rounding.wants())) return record;
    const quoted = quoteBigIntegers(text);
    if (quoted === text) return record;
    const exact = [parse(quoted)];
    if (bigIntegers === 'string') return exact[0];
    for (const [holder, key, digits] of bigIntegersIn([record], exact)) {
      if (!bigIntegers) return (rounding.tell(digits), record);
      if (digits.length > MAX_BIGINT_DIGITS)
        throw new SyntaxError(`a number is over the limit of ${MAX_BIGINT_DIGITS} digits`);
      holder[key] = BigInt(digits);
    }
    return exact[0];
  };
}

/** Emits or rejects each text of one input. With `fields`, it is quicker given bytes. */
export interface JsonEmitter {
  text: (json: string) => void;
  utf8?: (bytes: Utf8, start: number, end: number) => void;
}

export function jsonEmitter(settings: JsonSettings) {
  const parse = jsonParser(settings);
  const quick = settings.fields && new QuickPicker(settings.fields);
  const warnings = new FileWarnings();
  return (input: string, context: Pick<ReadContext<unknown>, 'emit' | 'reject' | 'log'>): JsonEmitter => {
    const rounding = warnings.ofRounding(context.log, input);
    const text = (json: string): void => {
      let record: unknown;
      try {
        record = parse(json, rounding);
      } catch (error) {
        return context.reject(json, error);
      }
      context.emit(record);
    };
    if (!quick) return { text };
    return {
      text,
      utf8(bytes, start, end) {
        const record = quick.pick(bytes, start, end);
        if (record) context.emit(record);
        else text(bytes.decode(start, end));
      },
    };
  };
}

export function isJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}

/** With Python's words for what is not a finite number as `null`. `found` is told of each. */
export function withoutNonFinite(text: string, found?: (word: string) => void): string {
  return replaceOutsideStrings(text, /"|\bNaN\b|-?\bInfinity\b/g, (word) => (found?.(word), 'null'));
}

function explain(text: string, error: SyntaxError): string {
  let first: string | undefined;
  const fixed = withoutNonFinite(text, (word) => (first ??= word));
  if (first === undefined || !isJson(fixed)) return `it is not one whole JSON value (${messageOf(error)})`;
  return `it holds ${first}, which Python's json module writes but JSON does not have. Have the writer put null in its place`;
}
