import type { FileFormat } from '../contract/file-format.ts';
import { toJsonText } from './json-text.ts';
import { show } from './show.ts';

const CHUNK_CHARACTERS = 32 * 1024;

export function lineWriter(toLine: (record: unknown) => string): FileFormat {
  return {
    extension: '',
    open(emit) {
      let text = '';
      let encoded: Buffer[] = [];
      let characters = 0;
      const encode = () => {
        if (text !== '') encoded.push(Buffer.from(text));
        characters += text.length;
        text = '';
      };
      const flush = () => {
        encode();
        emit(encoded.length === 1 ? encoded[0]! : Buffer.concat(encoded));
        [encoded, characters] = [[], 0];
      };
      return {
        write(record) {
          text += `${toLine(record)}\n`;
          if (characters + text.length >= CHUNK_CHARACTERS) flush();
        },
        // A line may be a slice that keeps a whole chunk of input alive. Emitting here would make gzip's bytes depend on pauses.
        catchUp: async () => encode(),
        end: flush,
      };
    },
  };
}

export const textFormat = lineWriter(show);
export const jsonLinesFormat = lineWriter((record) => toJsonText(record));
