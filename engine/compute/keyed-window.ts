/** Windows that reduce by key. plan/panes.ts has decided which panes to read, merge and keep. */
import { type Callback, type Consumer, mayDropEarly, type RootOf } from '../plan/dataset.ts';
import { TOTALS_SLOT } from '../plan/panes.ts';
import { copyValue } from '../storage/values.ts';
import type { Job } from './job.ts';
import { KeyTable, Merger } from './key-table.ts';
import { PaneAccess } from './pane-access.ts';
import { refusePromise } from './record-errors.ts';
import { inputsOf, readCombined } from './shuffle-read.ts';

type WindowRoot = RootOf<'keyedWindow'>;
type Pairs = Pick<KeyTable, 'keys' | 'values'>;

export async function runKeyedWindow(
  job: Job,
  root: WindowRoot,
  partition: number,
  push: Consumer['push'],
): Promise<void> {
  const { step, spec } = root;
  const panes = new PaneAccess(job, root, partition);
  const merger = new Merger(root.label, spec.combiner.merge, job.errors);
  const isReadAgain = !spec.inverse;

  let newest = await readCombined(job, inputsOf(job, root, partition).flat(), merger);
  for (const [slot, keep] of step.keeps.entries()) {
    const older = step.merges[slot];
    if (keep) panes.write(slot, newest, { again: isReadAgain && !older });
    if (older) newest = append(await panes.mergeInto(new KeyTable(), [older], merger), newest, merger);
  }

  if (step.fires) {
    const earlier = await panes.mergeInto(new KeyTable(), step.earlier, merger, { again: isReadAgain });
    const added = append(earlier, newest, merger);
    const totals = spec.inverse ? await slideTotals(job, root, spec.inverse, panes, merger, added) : added;
    const { keys, values } = spec.filter ? filtered(job, root.label, spec.filter, totals) : totals;
    if (spec.inverse) panes.write(TOTALS_SLOT, { keys, values }, { again: true });
    await job.each(keys.keys(), (slot) => push([copyValue(keys[slot]), values[slot]]));
  }
  panes.close();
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
  { step, label, spec }: WindowRoot,
  inverse: Callback,
  panes: PaneAccess,
  merger: Merger,
  entering: KeyTable,
): Promise<KeyTable> {
  const totals = await panes.mergeInto(new KeyTable(), step.totals ? [step.totals] : [], merger);
  const leaving = await panes.mergeInto(new KeyTable(), step.leaving, merger);
  const remover = new Merger(label, inverse, job.errors);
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

function filtered(job: Job, label: string, filter: Callback, { keys, values }: Pairs): Pairs {
  const kept: Pairs = { keys: [], values: [] };
  for (let slot = 0; slot < keys.length; slot++) {
    const pair = [copyValue(keys[slot]), values[slot]];
    try {
      const keep = filter(pair);
      refusePromise(label, keep);
      if (!keep) continue;
    } catch (error) {
      // The key stays, since dropping it would spoil its later totals.
      job.errors.fail(label, pair, error);
    }
    kept.keys.push(keys[slot]);
    kept.values.push(values[slot]);
  }
  return kept;
}
