/** The program under test. It saves each batch's input too, which is how the model is fed the same batches. */
import { type DStream, type State, StreamingContext } from '../../engine/index.ts';
import type { Process } from './process.ts';
import { type Branch, INTERVAL_MS, type Scenario } from './scenario.ts';
import type { World } from './world.ts';

export interface Reading {
  id: string;
  key: string;
  /** Drawn afresh each time the record is read, so no two attempts at a task agree. */
  weight: number;
  filler: string;
}

/** What a redeploy changes. */
export interface Version {
  build: number;
  partitions: number;
  hasExtras: boolean;
}

export interface Surroundings {
  world: World;
  scenario: Scenario;
  declareInputs(ssc: StreamingContext, process: Process): DStream<string>[];
  onEffect(time: number, ids: string[]): void;
}

export const POISON_KEY = 'poison';

type Pairs = DStream<[string, Reading]>;

export function buildPipeline(surroundings: Surroundings, process: Process, { build, partitions, hasExtras }: Version) {
  const { world, scenario } = surroundings;
  const ssc = new StreamingContext({
    name: 'simulated',
    batchInterval: INTERVAL_MS,
    partitions,
    maxRate: scenario.maxRate,
    onRecordError: scenario.hasDeadLetters ? 'dead-letter' : 'halt',
  });
  const lines = ssc.union(surroundings.declareInputs(ssc, process));
  const readings = (hasExtras ? lines.filter((line) => line !== '') : lines).map((line): Reading => {
    const [id = '', key = '', filler = ''] = line.split(' ');
    return { id, key, weight: world.dice.between(1, 999), filler };
  });
  readings.saveAsJsonFiles('out/input');
  if (hasExtras) readings.map(({ id }) => id).saveAsJsonFiles('out/extra');

  const pairs = readings.map((reading): [string, Reading] => {
    if (scenario.hasDeadLetters && reading.key === POISON_KEY) throw new Error('poisoned');
    return [reading.key, reading];
  });
  // Whatever the branches are, every record meets the callback above once.
  pairs.filter(() => false).saveAsJsonFiles('out/nothing');
  for (const branch of scenario.branches) declare(branch, pairs, surroundings)?.saveAsJsonFiles(`out/${branch}`);
  return ssc.graph.seal(String(build));
}

function declare(branch: Branch, pairs: Pairs, surroundings: Surroundings): DStream<unknown> | void {
  const { world, scenario } = surroundings;
  const { timeout, window } = scenario;
  const { length, slide } = window;
  const id = { id: branch };
  const weights = () => pairs.mapValues(({ weight }) => weight);
  const mayThrow = (weight = 1) => {
    if (world.strikes('callback that throws once', weight)) throw new Error('thrown as simulated');
  };
  /** Changes the state in place before it may throw, which must leave no mark on a warm cache. */
  const add = (seen: number[], weight: number) => {
    seen.push(weight);
    if (!scenario.hasDeadLetters) mayThrow();
    return seen;
  };
  const session = (key: string, weight: number | undefined, state: State<number[]>) => {
    if (weight === undefined) return [key, 'timed out', state.get()];
    const seen = add(state.getOption() ?? [], weight);
    if (weight % 10 === 0) state.remove();
    else state.update(seen);
    return [key, 'seen', seen];
  };

  switch (branch) {
    case 'totals':
      return weights().updateStateByKey((values, seen: number[] = []) => {
        for (const weight of values) add(seen, weight);
        return seen.at(-1)! % 10 === 0 ? undefined : seen;
      }, id);
    case 'sessions':
      return weights().mapWithState(session, { ...id, timeout });
    case 'snapshots':
      return weights()
        .mapWithState(session, { ...id, timeout })
        .stateSnapshots();
    case 'records':
      return pairs.window(length, slide, id).map(([, reading]) => [reading.id, reading.weight]);
    case 'joined':
      return weights()
        .mapValues(String)
        .reduceByKeyAndWindow((a, b) => `${a} ${b}`, length, slide, id);
    case 'sums':
      return weights().reduceByKeyAndWindow(
        (a, b) => a + b,
        (a, b) => a - b,
        length,
        slide,
        { ...id, filter: ([, sum]) => sum !== 0 },
      );
    case 'counts':
      return pairs.countByWindow(length, slide, id);
    case 'effect':
      return pairs.foreachRDD(async (rdd, time) => {
        surroundings.onEffect(time, await rdd.map(([, reading]) => reading.id).collect());
        mayThrow(30);
      });
  }
}
