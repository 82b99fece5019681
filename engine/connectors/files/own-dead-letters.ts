import type { ReadContext } from '../../contract/source.ts';
import type { OwnFiles } from './own-files.ts';

/**
 * A pipeline may read its own dead letters, say to raise an alert. One of them that fails there becomes a dead letter
 * in turn, and that one is left unread, or it would fail again for ever. It is known by its position, which one made
 * after a shuffle lacks.
 */
export function withoutRepeatedDeadLetters<T>(context: ReadContext<T>, own: OwnFiles, path: string) {
  if (!own.isDeadLetter(path)) return context;
  const isRepeated = (letter: unknown) => own.isDeadLetter(positionOf(letter));
  return {
    ...context,
    emit(record: T) {
      if (!isRepeated(record)) context.emit(record);
    },
    reject(record: unknown, error: unknown) {
      if (!isRepeated(record)) context.reject(record, error);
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
