/** `mapWithState`: one call for each record, then one for each key that has timed out. Its side output is the snapshots. */
import { inputsOf } from '../compute/shuffle-read.ts';
import type { Turn } from '../compute/stateful.ts';
import type { StatefulSpec } from '../plan/stream-node.ts';
import type { Entry } from '../state/entry.ts';
import { hasKeys } from '../state/shards.ts';
import type { Shard, StateStore } from '../storage/records.ts';
import { copyValue } from '../storage/copy.ts';
import {
  keepIfIdle,
  planKeyed,
  setInitialState,
  sizesOf,
  stateInputs,
  type StateSettings,
  visitByKey,
  withKeys,
} from './keyed-state.ts';
import { StateCalls } from './state-calls.ts';

interface Settings extends StateSettings {
  timeout: number | undefined;
}

export function mapStateSpec(settings: Settings): StatefulSpec {
  return {
    kind: 'stateful',
    horizon: settings.timeout,
    plan(batch) {
      const store = batch.store as StateStore | undefined;
      const idleSince = batch.time - (settings.timeout ?? Infinity);
      const isDue = (shard: Shard) => hasKeys(shard) && shard.oldest < idleSince;
      const isActiveAlone = store?.shards.some(isDue) ?? false;
      const { logs, trees, due } = sizesOf(store);
      return planKeyed(batch, {
        partitions: settings.partitions,
        inputs: stateInputs(batch, settings, 'key'),
        isActiveAlone,
        bytes: logs + (isActiveAlone ? due : 0),
        sideBytes: logs + trees,
        run: (turn) => run(turn, settings, store, isDue),
      });
    },
  };
}

async function run(
  turn: Turn,
  { fn, timeout }: Settings,
  store: StateStore | undefined,
  isDue: (shard: Shard) => boolean,
) {
  const { job, root, pushSide } = turn;
  const { time } = job;
  const [input = [], initial = []] = inputsOf(job, root, turn.partition);
  if (input.length === 0 && !pushSide && keepIfIdle(turn, store, isDue)) return;

  await withKeys(turn, store, { isIndexed: timeout !== undefined }, async (keys) => {
    const calls = new StateCalls(job, root.label, fn, turn.push);
    const onRecord = (entry: Entry, key: unknown, record: unknown) => {
      const before = entry.value;
      const hasSucceeded = calls.onRecord(entry.id, key, record, before);
      const { value, change } = calls.state;
      // An object may have been changed in place, and any record keeps a key alive.
      const isTouched = value !== undefined && (timeout !== undefined || typeof value === 'object');
      if (hasSucceeded ? change !== 'none' || isTouched : value !== before)
        keys.set(entry, value, hasSucceeded ? time : entry.time);
    };
    await setInitialState(job, keys, initial);
    await visitByKey(job, keys, input, onRecord, () => calls.release());
    calls.settle();

    if (timeout !== undefined) {
      for await (const due of keys.expire(time - timeout))
        await job.each(due, ({ key, value }) => calls.onTimeout(key, value));
    }
    if (!pushSide) return;
    for await (const page of keys.scan()) {
      await job.each(page, ({ key, value }) => pushSide([copyValue(key), copyValue(value)]));
      await job.pause();
    }
  });
}
