/**
 * `format: 'json'`: values end to end, on lines or indented, and the elements of arrays. A broken value is one bad
 * record. Reading goes on at the array's next element, or at the next line that begins a value; if nothing shows where
 * it ends, it is the rest of the file.
 */
import type { ReadContext } from '../../contract/source.ts';
import { detectEncoding, type TextFile, UTF_8 } from '../encoding.ts';
import { type Advance, type InputFormat, type Limits, oversteps } from '../input-format.ts';
import { escapeBytes, invalidBytes } from '../lines.ts';
import { Utf8 } from '../utf8.ts';
import { checkIsJson } from '../wrong-format.ts';
import { type JsonEmitter, jsonEmitter, type JsonSettings } from './parse.ts';
import { COMMA, FAULTS, JsonScanner, type Span } from './scanner.ts';

export function jsonValues(given: string | undefined, settings: JsonSettings): InputFormat {
  const emitterFor = jsonEmitter(settings);
  return {
    async open(file) {
      const json = await detectEncoding(file, given);
      await checkIsJson(json);
      return {
        encoding: json.encoding,
        ignoresLines: true,
        canSkip: false,
        advance: (from, limits) => advance(json, from, limits),
        read: (start, end, context) => read(json, start, end, context, emitterFor(file.path, context)),
      };
    },
  };
}

/** Scans a range. It looks one unit beyond each end: back for a comma, and on for whether the content goes on. */
class RangeScan {
  scanner!: JsonScanner;
  isAtEndOfContent = true;
  /** The chunks that the spans in hand lie in, and where the first begins. */
  #held: Buffer[] = [];
  #heldFrom = 0;

  async *spans({ file, encoding, start: textStart }: TextFile, from: number, end = Infinity): AsyncGenerator<Span[]> {
    const start = Math.max(from, textStart);
    let at = start > textStart ? start - encoding.unit : start;
    let before = Buffer.alloc(0);
    this.scanner = new JsonScanner(file.path, encoding, (this.#heldFrom = start));
    for await (const next of await file.content(at, end + 1)) {
      if (at < start) {
        before = Buffer.concat([before, next.subarray(0, start - at)]);
        const isInArray = before.length === encoding.unit && encoding.unitAt(before, 0) === COMMA;
        if (isInArray) this.scanner = new JsonScanner(file.path, encoding, start, true);
      }
      const chunk = next.subarray(Math.max(0, start - at), Math.max(0, end - at));
      this.isAtEndOfContent = (at += next.length) <= end;
      this.#held.push(chunk);
      const spans = this.scanner.push(chunk);
      if (spans.length > 0) yield spans;
      const done = this.scanner.heldFrom - this.#heldFrom;
      if (done > 0) this.#held = [this.#joined().subarray(done)].filter(({ length }) => length > 0);
      this.#heldFrom += done;
    }
  }

  bytesOf({ start, end }: Span): Buffer {
    return this.#joined().subarray(start - this.#heldFrom, end - this.#heldFrom);
  }

  #joined(): Buffer {
    if (this.#held.length !== 1) this.#held = [Buffer.concat(this.#held)];
    return this.#held[0]!;
  }
}

async function advance(json: TextFile, from: number, limits: Limits): Promise<Advance> {
  const scan = new RangeScan();
  const reached = { offset: from, records: 0 };
  const fit = (spans: Span[]) =>
    spans.every(({ next }) => {
      // A range that ends with the file, and inside an array, is read as one that is cut short.
      const isEndOfOpenArray = limits.isOpen && next >= json.file.size && !scan.scanner.isAtRest;
      if (isEndOfOpenArray || oversteps(from, reached, next, limits)) return false;
      reached.offset = next;
      return ++reached.records;
    });
  for await (const spans of scan.spans(json, from)) if (!fit(spans)) return reached;
  const isWhole = limits.isOpen ? scan.scanner.isAtRest : fit(scan.scanner.end());
  return isWhole ? { ...reached, offset: scan.scanner.offset } : reached;
}

async function read(
  json: TextFile,
  start: number,
  end: number | undefined,
  context: ReadContext<unknown>,
  emitter: JsonEmitter,
): Promise<void> {
  const { file, encoding } = json;
  const scan = new RangeScan();
  let span: Span;
  context.locate(() => `${file.path}, ${start === 0 ? `line ${span.line}, ` : ''}byte ${span.start}`);
  const emitAll = (spans: Span[]) => {
    for (span of spans) {
      const bytes = scan.bytesOf(span);
      const text = encoding.decode(bytes);
      if (text === undefined) context.reject(escapeBytes(bytes), invalidBytes(encoding));
      else if (span.fault) context.reject(text.trimEnd(), new SyntaxError(FAULTS[span.fault]));
      else if (emitter.utf8 && encoding === UTF_8) emitter.utf8(new Utf8(bytes), 0, bytes.length);
      else emitter.text(text);
    }
  };
  for await (const spans of scan.spans(json, start, end)) {
    emitAll(spans);
    await context.pause();
  }
  // Where the content goes on, an array is only continued by the next range.
  emitAll(scan.scanner.end().filter((last) => scan.isAtEndOfContent || last.start < last.end));
}
