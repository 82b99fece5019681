import type { Utf8 } from '../utf8.ts';
import { compileShape, type ShapeReader, sourceOfShape } from './shape-reader.ts';

const MAX_SHAPES = 16;
/** Text that no shape fits, such as objects whose names are ids, must not be studied for ever. */
const MAX_STUDIED = 1000;

/**
 * Takes the wanted members from the bytes of an object, and checks the others without building them, which is where
 * `JSON.parse` spends its time. It has a reader for each of the first few shapes that it meets.
 */
export class QuickPicker {
  readonly #fields: readonly string[];
  readonly #readers: ShapeReader[] = [];
  readonly #sources = new Set<string>();
  #last = 0;
  #studied = 0;

  constructor(fields: readonly string[]) {
    this.#fields = fields;
  }

  /** It gives `undefined` for all that is unusual or invalid, which is then parsed whole. */
  pick(text: Utf8, start: number, end: number): object | undefined {
    const readers = this.#readers;
    for (let tries = 0; tries < readers.length; tries++) {
      const record = readers[this.#last]!(text, start, end);
      if (record) return record;
      this.#last = (this.#last + 1) % readers.length;
    }
    return this.#learn(text, start, end)?.(text, start, end);
  }

  #learn(text: Utf8, start: number, end: number): ShapeReader | undefined {
    if (this.#sources.size === MAX_SHAPES || ++this.#studied > MAX_STUDIED) return undefined;
    const source = sourceOfShape(this.#fields, text, start, end);
    if (source === undefined || this.#sources.has(source)) return undefined;
    this.#sources.add(source);
    const reader = compileShape(source);
    if (reader) this.#last = this.#readers.push(reader) - 1;
    return reader;
  }
}
