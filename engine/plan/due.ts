/** Which batch time comes next. */
import type { Head, Manifest } from '../storage/records.ts';
import type { Pipeline, StreamNode } from './graph.ts';

export interface DueBatch {
  time: number;
  takesInput: boolean;
}

/**
 * The next batch on the way to the time `latest`. A missed time runs only if a window that holds data is due at it.
 *
 * State and counts give records even with no input, so a window after them always holds data. Missed times therefore
 * stop being run once the last real input has passed through every window.
 */
export function nextBatch(pipeline: Pipeline, head: Head, manifest: Manifest, latest: number): DueBatch | undefined {
  if (head.time === undefined) return { time: latest, takesInput: true };
  if (head.time >= latest) return undefined;

  let missed = Infinity;
  const reaches = new Map<StreamNode, number>();
  for (const stream of pipeline.streams) {
    const { spec, slide, parents } = stream;
    const isWindow = spec.kind === 'window' || spec.kind === 'keyedWindow';
    const reach = Math.max(0, ...parents.map((parent) => reaches.get(parent)!)) + (isWindow ? spec.length + slide : 0);
    reaches.set(stream, reach);
    const store = isWindow ? manifest.stores.get(pipeline.ids.get(stream)!) : undefined;
    if (store?.kind !== 'panes' || !store.panes.some((pane) => pane.parts.length > 0)) continue;
    const fires = (Math.floor(head.time / slide) + 1) * slide;
    if (fires <= (head.inputTime ?? head.time) + reach) missed = Math.min(missed, fires);
  }
  return missed < latest ? { time: missed, takesInput: false } : { time: latest, takesInput: true };
}
