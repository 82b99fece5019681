/** Decides whether new code may read what old code stored. */
import type { Manifest, Shape } from '../storage/records.ts';
import type { Pipeline } from './graph.ts';
import { suspectedMove, sameUpstream } from './moved-ids.ts';
import { tableChange, tableId } from './tables.ts';

/** What `millrace state drop` takes to accept a new batch interval. */
export const INTERVAL_ID = 'batch-interval';

const shellWord = (text: string) => (/^[\w.-]+$/.test(text) ? text : `'${text.replaceAll("'", `'\\''`)}'`);
const drop = (id: string) => `\`millrace state drop FILE --id ${shellWord(id)}\``;
const claim = (id: string) => `{ id: ${JSON.stringify(id)} }`;

export function unfinishedRestore(place: string): string {
  return `A restore has not finished. If it has stopped, run it again: \`millrace restore FILE --from ${shellWord(place)}\`.`;
}

/** A sentence or two for each change that would orphan or misread stored data. */
export function conflictsWith(pipeline: Pipeline, stored: Manifest): string[] {
  if (stored.restoring !== undefined) return [unfinishedRestore(stored.restoring)];
  const conflicts = [...stored.shapes].flatMap(([id, was]) => conflictOver(id, was, pipeline, stored) ?? []);
  if (stored.batchInterval !== undefined && stored.batchInterval !== pipeline.batchInterval) {
    conflicts.unshift(
      `The batch interval was ${stored.batchInterval} ms and is now ${pipeline.batchInterval} ms. ` +
        `Put it back, or accept the change with ${drop(INTERVAL_ID)}, which keeps all state.`,
    );
  }
  return [...conflicts, ...tableConflicts(pipeline, stored)];
}

function tableConflicts({ outputs }: Pipeline, { tables }: Manifest): string[] {
  return outputs.flatMap(({ spec }) => {
    if (spec.kind !== 'table') return [];
    const id = tableId(spec.table);
    const change = tables?.has(id) && tableChange(spec.table, tables.get(id)!);
    const remedy = `Put it back, or use another path. If its files have been moved away, start it afresh with ${drop(id)}.`;
    return change ? `The table ${spec.table.folder} would not fit its earlier files: ${change}. ${remedy}` : [];
  });
}

function conflictOver(id: string, was: Shape, pipeline: Pipeline, stored: Manifest): string | undefined {
  const now = pipeline.shapes.get(id);
  const named = `"${id}" (${was.description})`;
  const discard = `discard what it stored with ${drop(id)}.`;
  if (!now)
    return `${named} is no longer in the pipeline. If it is still there, give it ${claim(id)}; if not, ${discard}`;
  if (now.description !== was.description) {
    return `${named} is now ${now.description}. Put it back (with ${claim(id)} if it has moved), or ${discard}`;
  }
  if (areSidesSwapped(was, now)) return `${named} has had its two sides swapped. Put them back, or ${discard}`;
  if (pipeline.streams.some((stream) => stream.requestedId === id)) return undefined;

  const remedy = `Give ${claim(id)} to the operator that should keep its data, or ${discard}`;
  if (!sameUpstream(now, was)) {
    return `${named} followed ${was.upstream.join(' and ')}, and now follows ${now.upstream.join(' and ')}. ${remedy}`;
  }
  const move = suspectedMove(id, pipeline, stored.shapes);
  if (move === 'moved') return `${named} seems to have changed places with another operator. ${remedy}`;
  return move && `${named} cannot be told from a new operator of its kind. ${remedy}`;
}

/** It goes by what feeds each side or, where that is the same, by their callbacks. */
function areSidesSwapped({ sides: [left, right] = [] }: Shape, { sides: [newLeft, newRight] = [] }: Shape): boolean {
  if (!left || !right || !newLeft || !newRight) return false;
  const by = left[0] === right[0] ? 1 : 0;
  const isCrossed = newLeft[by] === right[by] || newRight[by] === left[by];
  return isCrossed && newLeft[by] !== left[by] && newRight[by] !== right[by];
}
