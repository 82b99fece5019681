/** The checks that are made once a run has ended. */
import type { Intake } from './intake.ts';
import { type Batch, expectedOf, windows, within } from './model.ts';
import { POISON_KEY, type Reading } from './pipeline.ts';
import type { Scenario } from './scenario.ts';
import type { Check, Witness } from './witness.ts';
import type { World } from './world.ts';

export interface Evidence {
  world: World;
  scenario: Scenario;
  witness: Witness;
  intake: Intake;
  /** Every call of `foreachRDD`. */
  effects: { time: number; ids: string[] }[];
  committedState(id: string): Promise<unknown[]>;
}

/** What a reader sees who waits for `_SUCCESS`. */
function published<T>({ folders }: Witness, folder: string): T[] {
  const files = folders.get(folder);
  if (!files?.has('_SUCCESS')) return [];
  const text = [...files.keys()].sort().map((name) => files.get(name));
  return JSON.parse(`[${text.join('').trimEnd().replaceAll('\n', ',')}]`) as T[];
}

function inputBatches(witness: Witness): Batch[] {
  return witness.times.map((time) => ({ time, readings: published<Reading>(witness, `out/input-${time}`) }));
}

const idsOf = (readings: Reading[]) => readings.map(({ id }) => id);

export async function judge(evidence: Evidence): Promise<void> {
  const { world, scenario, witness } = evidence;
  const compare = (check: Check, what: string, actual: unknown[], expected: unknown[]) => {
    const [got, wanted] = [actual, expected].map((records) =>
      records
        .map((each) => JSON.stringify(each))
        .sort()
        .join(),
    );
    if (got !== wanted) witness.report(check, `${what} is [${got}], and should be [${wanted}]`);
  };
  const compareFolder = (folder: string, expected: unknown[]) =>
    compare('output equals the model', folder, published(witness, folder), expected);

  const inputs = inputBatches(witness);
  countRecords(evidence, inputs);
  for (const [folder, files] of witness.folders) {
    if (!files.has('_SUCCESS')) witness.report('output equals the model', `${folder} was left unfinished`);
  }

  const isPoison = ({ key }: Reading) => scenario.hasDeadLetters && key === POISON_KEY;
  for (const { time, readings } of inputs) {
    const letters = published<{ record: unknown }>(witness, `_millrace/dead-letters/${time}`);
    if (letters.length > 0) world.note('dead letter');
    const records = letters.map(({ record }) => record);
    compare('output equals the model', `the dead letters of ${time}`, records, readings.filter(isPoison));
    if (witness.folders.has(`out/extra-${time}`)) compareFolder(`out/extra-${time}`, idsOf(readings));
  }

  const batches = inputs.map(({ time, readings }) => ({ time, readings: readings.filter((each) => !isPoison(each)) }));
  for (const branch of scenario.branches) {
    if (branch === 'effect') {
      compareEffects(evidence, batches);
      continue;
    }
    const { outputs, state } = expectedOf(branch, batches, scenario);
    for (const [i, { time }] of batches.entries()) compareFolder(`out/${branch}-${time}`, outputs[i]!);
    if (state) compare('state equals the model', branch, await evidence.committedState(branch), [...state]);
    if (branch in windows) findSkippedWindows(evidence, batches);
    if (branch === 'sessions' && outputs.flat(2).includes('timed out')) world.note('key timed out');
  }
}

function countRecords({ witness, intake }: Evidence, batches: Batch[]): void {
  const wrong = (detail: string) => witness.report('every accepted record is in exactly one batch', detail);
  const seen = new Set<string>();
  for (const id of batches.flatMap(({ readings }) => idsOf(readings))) {
    if (seen.has(id)) wrong(`${id} came twice`);
    if (!intake.offered.has(id)) wrong(`${id} was never sent`);
    seen.add(id);
  }
  for (const id of intake.accepted) if (!seen.has(id)) wrong(`${id} was lost`);
}

function compareEffects({ witness, effects }: Evidence, batches: Batch[]): void {
  const wrong = (detail: string) => witness.report('a retry has the same input', detail);
  const committed = new Map(batches.map(({ time, readings }) => [time, idsOf(readings).join()]));
  for (const { time, ids } of effects) {
    if (committed.get(time) !== ids.join()) wrong(`foreachRDD had [${ids.join()}] at ${time}, not what committed`);
  }
  for (const time of committed.keys()) {
    if (!effects.some((effect) => effect.time === time)) wrong(`foreachRDD was not called at ${time}`);
  }
}

function findSkippedWindows({ witness, scenario }: Evidence, batches: Batch[]): void {
  const { length, slide } = scenario.window;
  for (const { time: start } of batches.slice(0, -1)) {
    for (let time = Math.ceil(start / slide) * slide; time < start + length; time += slide) {
      if (time > witness.times.at(-1)! || witness.times.includes(time)) continue;
      if (within(batches, time, length).length > 0) {
        witness.report('output equals the model', `the window that ends at ${time} held records, and was skipped`);
      }
    }
  }
}
