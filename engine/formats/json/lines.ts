import type { ReadContext } from '../../contract/source.ts';
import type { Content } from '../content.ts';
import type { InputFormat } from '../input-format.ts';
import { lineFormat } from '../text.ts';
import { checkIsJsonLines, checkIsNotMember } from '../wrong-format.ts';
import { jsonEmitter, type JsonSettings } from './parse.ts';

export function jsonLines(encoding: string | undefined, settings: JsonSettings): InputFormat {
  const emitterFor = jsonEmitter(settings);
  const parser = (context: ReadContext<unknown>, { path }: Content) => {
    const { text, utf8 } = emitterFor(path, {
      ...context,
      reject(line, error) {
        if ((line as string).trim() === '') return;
        checkIsNotMember(path, line as string);
        context.reject(line, error);
      },
    });
    return { line: text, utf8 };
  };
  return lineFormat(encoding, parser, checkIsJsonLines);
}
