/** Runs one partition of an event-time operator: the entries that have records, and then those that have fallen due. */
import type { Job } from '../../compute/job.ts';
import { KeyTable } from '../../compute/key-table.ts';
import { inputsOf } from '../../compute/shuffle-read.ts';
import type { Turn } from '../../compute/stateful.ts';
import type { Chunk } from '../../plan/dataset.ts';
import { hasKeys } from '../../state/shards.ts';
import { keyId } from '../../storage/keys.ts';
import type { StateStore } from '../../storage/records.ts';
import { copyValue } from '../../storage/copy.ts';
import { keepIfIdle, withKeys } from '../keyed-state.ts';
import { TimedEntries } from './timed-entries.ts';
import type { Moment, TimedOperator } from './timed-operator.ts';

export async function runTimed(
  turn: Turn,
  operator: TimedOperator<unknown, unknown>,
  store: StateStore | undefined,
  was: number,
  now: number,
): Promise<void> {
  const { job, root, push, pushSide } = turn;
  const { id, label } = root;
  const chunks = inputsOf(job, root, turn.partition);
  if (chunks.flat().length === 0 && keepIfIdle(turn, store, (shard) => hasKeys(shard) && shard.oldest < now)) return;

  const tally = { id, late: 0, opened: 0, passed: -Infinity };
  job.results.tallies.push(tally);
  const moment: Moment = {
    job,
    label,
    was,
    now,
    emit(record, time) {
      job.eventTime = time;
      push(record);
    },
    late(record) {
      tally.late++;
      if (pushSide) pushSide(copyValue(record));
      else job.errors.leaveOut(label, record, `it came late, when the watermark was at ${was}`);
    },
    pass: (time) => void (tally.passed = Math.max(tally.passed, time)),
  };
  const keeper = operator.keep(moment);
  const byKey = await groupByKey(job, chunks);

  await withKeys(turn, store, { isIndexed: true, isNested: true }, async (keys) => {
    const entries = new TimedEntries(moment, keys, keeper);
    await entries.advanceByInputs(byKey);
    await entries.advanceDue(chunks.length);
    tally.opened = entries.opened;
  });
}

/** For each key, a list of inputs for each parent. */
async function groupByKey(job: Job, inputs: readonly Chunk[][]): Promise<KeyTable<unknown[][]>> {
  const table = new KeyTable<unknown[][]>();
  const none = inputs.map((): unknown[] => []);
  for (const [parent, chunks] of inputs.entries()) {
    for await (const pairs of job.frames(chunks)) {
      for (let i = 0; i < pairs.length; i += 2) addInput(table, none, parent, pairs[i], pairs[i + 1]);
    }
  }
  return table;
}

function addInput(table: KeyTable<unknown[][]>, none: unknown[][], parent: number, key: unknown, input: unknown): void {
  const id = keyId(key);
  let lists = table.get(id);
  if (!lists) table.add(id, key, (lists = none.slice()));
  // Most keys have few inputs, and a first `push` would make room for 17.
  if (lists[parent]!.length === 0) lists[parent] = [input];
  else lists[parent]!.push(input);
}
