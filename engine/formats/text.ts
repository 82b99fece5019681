/** The formats with a record on each line. */
import type { ReadContext } from '../contract/source.ts';
import type { Content } from './content.ts';
import { detectEncoding, type TextFile } from './encoding.ts';
import { advanceByLines, type InputFormat } from './input-format.ts';
import { type LineVisitor, readLines } from './lines.ts';

/** How far before a byte limit the search for a line end begins. */
const LOOK_BACK_BYTES = 4096;

export function textLines(encoding?: string): InputFormat<string> {
  return lineFormat(encoding, (context) => ({ line: context.emit }));
}

/** `check` may refuse a file by its beginning. */
export function lineFormat<T>(
  given: string | undefined,
  parser: (context: ReadContext<T>, file: Content) => Pick<LineVisitor, 'line' | 'utf8'>,
  check?: (text: TextFile) => Promise<void>,
): InputFormat<T> {
  return {
    async open(file) {
      const text = await detectEncoding(file, given);
      const { encoding, start: textStart } = text;
      await check?.(text);
      const isCompressed = await file.isCompressed();
      return {
        encoding,
        canSkip: !isCompressed,
        advance(from, limits) {
          const limit = Math.min(from + limits.bytes, isCompressed ? Infinity : file.size);
          const near = (limits.records ?? Infinity) < Infinity ? 0 : limit - LOOK_BACK_BYTES;
          const scanFrom = Math.max(from, textStart, near - (near % encoding.unit));
          return advanceByLines(file, encoding, { from, scanFrom }, limits);
        },
        read: (start, end, context) =>
          readLines(text, start, end, context, {
            ...parser(context, file),
            undecodable: (shown, error) => context.reject(shown, error),
          }),
      };
    },
  };
}
