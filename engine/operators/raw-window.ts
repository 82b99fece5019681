/** `window`: keeps every record, and gives them all again at each slide. */
import { keepBatches } from '../plan/kept-batches.ts';
import { rawStep, type Window } from '../plan/panes.ts';
import type { StatefulSpec } from '../plan/stream-node.ts';
import type { PaneStore } from '../storage/records.ts';

/** `parentSlide` is that of the stream that it is over. */
export function windowFields({ length, slide }: Window, parentSlide: number) {
  const settings = `of ${length} ms every ${slide} ms over ${parentSlide} ms batches`;
  return { kind: 'stateful', settings, windowLength: length, horizon: length } as const;
}

export function rawWindow(window: Window, parentSlide: number): StatefulSpec {
  return {
    ...windowFields(window, parentSlide),
    plan: ({ id, label, time, parents: [parent], store }) =>
      keepBatches(id, label, parent!, rawStep(store as PaneStore | undefined, window, time), window.length),
  };
}
