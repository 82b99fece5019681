import type { FileFormat } from '../contract/file-format.ts';
import { toJsonText } from './json-text.ts';
import { show } from './show.ts';

const CHUNK_CHARACTERS = 32 * 1024;

export function lineWriter(toLine: (record: unknown) => string): FileFormat {
  return {
    extension: '',
    open(emit) {
      let text = '';
      const flush = () => {
        emit(Buffer.from(text));
        text = '';
      };
      return {
        write(record) {
          text += `${toLine(record)}\n`;
          if (text.length >= CHUNK_CHARACTERS) flush();
        },
        end: flush,
      };
    },
  };
}

export const textFormat = lineWriter(show);
export const jsonLinesFormat = lineWriter((record) => toJsonText(record));
