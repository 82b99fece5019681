/** `updateStateByKey`: one call for every key that has state or new values. Only states that change are written. */
import type { Job } from '../compute/job.ts';
import { naming, refusePromise } from '../compute/record-errors.ts';
import { expandRuns, type Runs } from '../compute/repeats.ts';
import { inputsOf, readGroups } from '../compute/shuffle-read.ts';
import type { Turn } from '../compute/stateful.ts';
import type { Callback } from '../plan/dataset.ts';
import type { StatefulSpec } from '../plan/stream-node.ts';
import { hasKeys } from '../state/shards.ts';
import type { StateStore } from '../storage/records.ts';
import { copyValue } from '../storage/copy.ts';
import { updateWithoutBad } from './bad-values.ts';
import { planKeyed, setInitialState, sizesOf, stateInputs, type StateSettings, withKeys } from './keyed-state.ts';

const NEW_KEYS_BETWEEN_PAUSES = 1024;

export function updateStateSpec(settings: StateSettings): StatefulSpec {
  return {
    kind: 'stateful',
    plan(batch) {
      const store = batch.store as StateStore | undefined;
      const { logs, trees } = sizesOf(store);
      return planKeyed(batch, {
        partitions: settings.partitions,
        inputs: stateInputs(batch, settings, 'group'),
        isActiveAlone: store?.shards.some(hasKeys) ?? false,
        bytes: logs + trees,
        sideBytes: 0,
        run: (turn) => run(turn, settings.fn, store),
      });
    },
  };
}

async function run(turn: Turn, fn: Callback, store: StateStore | undefined): Promise<void> {
  const { job, root, push } = turn;
  const [input = [], initial = []] = inputsOf(job, root, turn.partition);
  const groups = await readGroups(job, input);
  const pending: (Runs | undefined)[] = groups.values;

  /** Emits the key's next state, and returns a copy for the store that nobody else can change. */
  const advance = (key: unknown, runs: Runs | undefined, state: unknown): unknown => {
    const next = nextState(job, root.label, fn, key, runs, state);
    const kept = naming(root.label, () => copyValue(next));
    if (next !== undefined) push([copyValue(key), next]);
    return kept;
  };

  await withKeys(turn, store, { isIndexed: false }, async (keys) => {
    await setInitialState(job, keys, initial);
    for await (const page of keys.scan()) {
      await job.each(page, (entry) => {
        const slot = groups.index.find(entry.id);
        const next = advance(entry.key, slot < 0 ? undefined : pending[slot], entry.value);
        if (slot >= 0) pending[slot] = undefined;
        if (!Object.is(next, entry.value)) keys.set(entry, next, job.time);
      });
      await (keys.isFull ? keys.spill() : job.pause());
    }
    for (let slot = 0; slot < pending.length;) {
      for (const end = Math.min(slot + NEW_KEYS_BETWEEN_PAUSES, pending.length); slot < end; slot++) {
        const next = pending[slot] && advance(groups.keys[slot], pending[slot], undefined);
        if (next !== undefined) keys.add(groups.keys[slot], next, job.time);
      }
      await (keys.isFull ? keys.spill() : job.pause());
    }
  });
}

function nextState(
  { errors, time }: Job,
  label: string,
  fn: Callback,
  key: unknown,
  runs: Runs | undefined,
  state: unknown,
) {
  const update = (values: unknown[], before: unknown) => {
    const after = fn(values, before, { key: copyValue(key), time });
    refusePromise(label, after);
    return after;
  };
  try {
    // A call that throws may have changed its arguments, and the search for the cause needs them as they were.
    return errors.setsAside
      ? update(expandRuns(runs).map(copyValue), copyValue(state))
      : update(expandRuns(runs), state);
  } catch (error) {
    if (!runs) errors.haltWithNoRecord(`${label}, with no new values,`, key, error);
    const suspect = errors.suspect(label, [key, expandRuns(runs)], error);
    if (!errors.setsAside) errors.halt(label, suspect);
    return updateWithoutBad({ errors, label, update }, key, expandRuns(runs), state);
  }
}
