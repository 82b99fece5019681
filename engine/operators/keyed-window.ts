/** Windows that reduce by key. plan/panes.ts has decided which panes to read, merge and keep. */
import type { Job } from '../compute/job.ts';
import { KeyTable } from '../compute/key-table.ts';
import { Merger } from '../compute/merger.ts';
import { refusePromise } from '../compute/record-errors.ts';
import type { Reduction } from '../compute/reduction.ts';
import { inputsOf, readCombined } from '../compute/shuffle-read.ts';
import { statefulRoot, type Turn } from '../compute/stateful.ts';
import type { Callback, Combiner, Exchange } from '../plan/dataset.ts';
import { withWrittenPanes } from '../plan/kept-batches.ts';
import { EXPANSION, totalLength } from '../plan/task-inputs.ts';
import { inverseStep, panesRead, type PaneStep, reducedStep, TOTALS_SLOT, type Window } from '../plan/panes.ts';
import type { StatefulBatch, StatefulPlan, StatefulSpec } from '../plan/stream-node.ts';
import type { Pane, PaneStore } from '../storage/records.ts';
import { copyValue } from '../storage/copy.ts';
import { PaneAccess, partsOf } from './pane-access.ts';
import { windowFields } from './raw-window.ts';

export interface KeyedWindow extends Window {
  combiner: Combiner;
  partitions: number;
  inverse?: Callback;
  filter?: Callback;
  /** The filter is our own, and drops a key only when none of its records is left. */
  dropsOnlyEmpty?: boolean;
}

interface PlannedWindow {
  label: string;
  spec: KeyedWindow;
  step: PaneStep;
}

type Pairs = Pick<KeyTable, 'keys' | 'values'>;

export function keyedWindow(spec: KeyedWindow, parentSlide: number): StatefulSpec {
  const fields = windowFields(spec, parentSlide);
  const settings = fields.settings + (spec.inverse ? ' with an inverse' : '');
  return { ...fields, settings, plan: (batch) => plan(batch, spec) };
}

function plan({ id, label, time, parents: [parent], store: given }: StatefulBatch, spec: KeyedWindow): StatefulPlan {
  const { combiner, partitions } = spec;
  const store = given as PaneStore | undefined;
  const step = (spec.inverse ? inverseStep : reducedStep)(store, spec, time);
  const inputs: Exchange[] = step.takesBatch ? [{ by: 'combine', combiner, label, parent: parent!, partitions }] : [];
  const parts = panesRead(step).flatMap((pane) => pane.parts);
  const needed = [
    ...panesRead(step),
    ...(step.sample ? [step.sample] : []),
    ...(mayDropEarly(spec) ? step.survivors : []),
  ];
  const root = statefulRoot(
    { id, label, partitions, inputs },
    {
      isActiveAlone: step.fires && parts.length > 0,
      bytes: totalLength(parts) * EXPANSION,
      sideBytes: 0,
      reads: (partition) => [...needed, ...needed.flatMap((pane) => partsOf(pane, partition, partitions))],
      run: (turn) => run(turn, { label, spec, step }),
    },
  );
  return {
    output: root,
    goal: { dataset: root },
    narrow(needed) {
      const narrowed = (pane: Pane): Pane => ({ ...pane, parts: pane.parts.filter((part) => needed.has(part)) });
      const panes = (store?.panes ?? []).filter((pane) => needed.has(pane)).map(narrowed);
      return { kind: 'panes', panes, ...(store?.totals && { totals: narrowed(store.totals) }) };
    },
    storeAfter: (results) => (results ? withWrittenPanes(id, step, partitions, results) : store),
  };
}

/** Whether a key may be missing from an inverse window's totals while its panes still hold it. */
function mayDropEarly({ inverse, filter, dropsOnlyEmpty }: KeyedWindow): boolean {
  return inverse !== undefined && filter !== undefined && !dropsOnlyEmpty;
}

async function run(turn: Turn, window: PlannedWindow): Promise<void> {
  const { job, partition, push } = turn;
  const { step, spec } = window;
  const panes = new PaneAccess(turn, spec.length);
  const merger = storedMerger(job, window.label, spec.combiner.merge);
  const isReadAgain = !spec.inverse;

  const { table, reduction } = await readCombined(
    job,
    inputsOf(job, turn.root, partition).flat(),
    window.label,
    spec.combiner,
  );
  let newest = reduction ? await withoutUnfit(window, panes, reduction) : table;
  for (const [slot, keep] of step.keeps.entries()) {
    const older = step.merges[slot];
    if (keep) panes.write(slot, newest, { again: isReadAgain && !older });
    if (older) newest = append(await panes.mergeInto(new KeyTable(), [older], merger), newest, merger);
  }

  if (step.fires) {
    const earlier = await panes.mergeInto(new KeyTable(), step.earlier, merger, { again: isReadAgain });
    const added = append(earlier, newest, merger);
    const totals = spec.inverse ? await slideTotals(job, window, spec.inverse, panes, merger, added) : added;
    const { kept, shown } = spec.filter
      ? filtered(job, window.label, spec.filter, totals)
      : { kept: totals, shown: totals };
    if (spec.inverse) panes.write(TOTALS_SLOT, kept, { again: true });
    await job.each(shown.keys.keys(), (slot) => push([copyValue(shown.keys[slot]), shown.values[slot]]));
  }
  panes.close(step.fires);
}

/** What a window has stored may have been emitted already, so none of it can be set aside. */
function storedMerger({ errors }: Job, label: string, fn: Callback): Merger {
  return new Merger(label, fn, (record, error) => errors.haltInDoubt(label, { record, error }));
}

/** Stored values show what a good one looks like. They are read only if the batch's first value fails with itself. */
async function withoutUnfit({ step }: PlannedWindow, panes: PaneAccess, reduction: Reduction): Promise<KeyTable> {
  const { values } = reduction.table;
  const isInDoubt = values.length > 0 && reduction.failsAlone(values[0]);
  return reduction.withoutBadValues(
    isInDoubt ? await panes.values([...panesRead(step), ...(step.sample ? [step.sample] : [])]) : [],
  );
}

function append(older: KeyTable, newer: KeyTable, merger: Merger): KeyTable {
  if (older.keys.length === 0) return newer;
  const { keys, values } = newer;
  for (let slot = 0; slot < keys.length; slot++) merger.add(older, keys[slot], values[slot]);
  return older;
}

/** The last result, less what has left the window, plus what has entered it. */
async function slideTotals(
  job: Job,
  { step, label, spec }: PlannedWindow,
  inverse: Callback,
  panes: PaneAccess,
  merger: Merger,
  entering: KeyTable,
): Promise<KeyTable> {
  const totals = await panes.mergeInto(new KeyTable(), step.totals ? [step.totals] : [], merger);
  const leaving = await panes.mergeInto(new KeyTable(), step.leaving, merger);
  const remover = storedMerger(job, label, inverse);
  const droppedEarly = [];
  for (let from = 0; from < leaving.keys.length; from++) {
    const id = leaving.index.ids[from];
    const slot = totals.index.find(id);
    if (slot >= 0) totals.values[slot] = remover.apply(totals.keys[slot], totals.values[slot], leaving.values[from]);
    else if (mayDropEarly(spec) && !entering.has(id)) droppedEarly.push(id);
  }

  // The filter dropped these keys while the window still held their data. Spark fails here; we add them up afresh.
  if (droppedEarly.length > 0) {
    const whole = await panes.mergeInto(new KeyTable(), step.survivors, merger);
    for (const id of droppedEarly) {
      const slot = whole.index.find(id);
      if (slot >= 0) merger.add(totals, whole.keys[slot], whole.values[slot]);
    }
  }
  return append(totals, entering, merger);
}

/** A total on which the filter throws is set aside as a result. It is still kept, or the key's later totals would be wrong. */
function filtered(job: Job, label: string, filter: Callback, { keys, values }: Pairs): Record<'kept' | 'shown', Pairs> {
  const kept: Pairs = { keys: [], values: [] };
  const failed = new Set<number>();
  for (let slot = 0; slot < keys.length; slot++) {
    const pair = [copyValue(keys[slot]), values[slot]];
    try {
      const keep = filter(pair);
      refusePromise(label, keep);
      if (!keep) continue;
    } catch (error) {
      job.errors.fail(label, pair, error);
      failed.add(kept.keys.length);
    }
    kept.keys.push(keys[slot]);
    kept.values.push(values[slot]);
  }
  const passed = (items: unknown[]) => (failed.size > 0 ? items.filter((_, slot) => !failed.has(slot)) : items);
  return { kept, shown: { keys: passed(kept.keys), values: passed(kept.values) } };
}
