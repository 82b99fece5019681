import { messageOf } from '../../../engine/errors.ts';
import type { StoredLetter } from '../../../engine/inspect/dead-letters.ts';
import type { Status } from '../../../engine/inspect/status.ts';
import { ask } from './ask.ts';
import { byId, html, note, show, table } from './dom.ts';
import { formatTime } from './times.ts';

/** The latest batch with dead letters when they were last read. */
let readAt: number | undefined;

/** Reading lists a folder, which is dear, so it is done at first and then only when a batch has had new ones. */
export async function showDeadLetters({ batches }: Status): Promise<void> {
  const latest = batches.findLast(({ deadLetters }) => deadLetters > 0)?.time ?? readAt ?? 0;
  if (latest === readAt) return;
  try {
    const letters = await ask('/api/dead-letters');
    const rows = letters.map(cellsOf);
    const titles = ['Batch time', 'Operator', 'Error', 'Record'];
    show(byId('dead-letters'), rows.length > 0 ? table(titles, rows, { class: 'prose' }) : note('There are none.'));
    // A batch enters the history while its files are still being published.
    if (latest === 0 || (letters[0]?.time ?? 0) >= latest || latest !== batches.at(-1)?.time) readAt = latest;
  } catch (error) {
    show(byId('dead-letters'), note(`They cannot be read. ${messageOf(error)}`));
    readAt = latest;
  }
}

function cellsOf({ time, operator, position, error, record }: StoredLetter) {
  const source = position !== undefined && note(position);
  return [formatTime(time), operator, html('pre', {}, error), html('div', {}, html('pre', {}, record), source)];
}
