/**
 * A pipeline may read its own dead letters, say to raise an alert. One of them that fails there becomes a dead letter
 * in turn, and that one is left unread, or it would fail again for ever. It is known by its position, which one made
 * after a shuffle lacks.
 */
import type { ReadContext } from '../../contract/source.ts';
import type { InputFormat } from '../../formats/input-format.ts';
import type { OwnFiles } from './own-files.ts';

export interface DeadLetterFormats<T> {
  format: InputFormat<T>;
  /** If `fields` leaves out `position`, which says where a dead letter came from: the same format, with it. */
  formatWithPosition: InputFormat<T> | undefined;
}

export function withoutRepeatedDeadLetters<T>(formats: DeadLetterFormats<T>, own: OwnFiles): InputFormat<T> {
  const { format, formatWithPosition } = formats;
  const isRepeated = (letter: unknown) => own.isDeadLetter(positionOf(letter));
  const guarded = (context: ReadContext<T>): ReadContext<T> => ({
    ...context,
    emit(record) {
      if (isRepeated(record)) return;
      if (formatWithPosition) delete (record as { position?: unknown }).position;
      context.emit(record);
    },
    reject(record, error) {
      if (!isRepeated(record)) context.reject(record, error);
    },
  });

  return {
    ...format,
    async open(file) {
      if (!own.isDeadLetter(file.path)) return format.open(file);
      const letters = await (formatWithPosition ?? format).open(file);
      return { ...letters, read: (start, end, context) => letters.read(start, end, guarded(context)) };
    },
  };
}

function positionOf(letter: unknown): string {
  try {
    const { position } = (typeof letter === 'string' ? JSON.parse(letter) : letter) as { position?: unknown };
    return typeof position === 'string' ? position : '';
  } catch {
    return '';
  }
}
