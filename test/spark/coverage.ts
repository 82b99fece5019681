// What the compared pipelines must exercise between them, read from their descriptions.
import type { Answer } from './oracle.ts';
import { INTERVAL, type Pipeline, type Step } from './pipeline.ts';

const words = (text: string) => text.trim().split(/\s+/);

const JOINS = words('cogroup join leftOuterJoin rightOuterJoin fullOuterJoin');
const PER_BATCH = words(`map flatMap filter glom mapPartitions repartition union countByValue
  mapValues flatMapValues groupByKey reduceByKey combineByKey`).concat(JOINS);
const ON_RDDS = words('distinct sortBy sortByKey keys values aggregateByKey getNumPartitions parallelize');
const ON_STREAMS = words(`count reduce cache persist checkpoint
  transform transformWith ssc.transform ssc.union updateStateByKey mapWithState stateSnapshots`);
const WINDOWS = words(`window countByWindow countByValueAndWindow reduceByWindow inverse.reduceByWindow
  groupByKeyAndWindow reduceByKeyAndWindow inverse.reduceByKeyAndWindow`);

type Check = (step: Step, parents: (Step | undefined)[], answer: Answer) => boolean;

const isWindow = (step?: Step) => step?.window !== undefined;
const hasGaps = ({ window, slide }: Step) => window !== undefined && slide !== undefined && slide > window;
const uses = (op: string, fn: string) => (step: Step) => step.op === op && step.fn === fn;
const innerSteps = (step: Step) => step.plans?.flat() ?? [];
const joinsStatic = (plan: Step[], inputs: number) =>
  plan.some(({ op, from }) => JOINS.includes(op) && from.some((index) => plan[index - inputs]?.op === 'parallelize'));
const keysOf = ({ inputs }: Pipeline) => inputs.flat(2).map((record) => (record as unknown[])[0]);

/** Each feature, and how to tell that a step has it. */
const FEATURES: Record<string, Check> = {
  ...Object.fromEntries(
    [...PER_BATCH, ...ON_STREAMS, ...WINDOWS].map((op): [string, Check] => [op, (step) => step.op === op]),
  ),
  ...Object.fromEntries(
    [...PER_BATCH, ...ON_RDDS].map((op): [string, Check] => [
      `rdd.${op}`,
      (step) => innerSteps(step).some((inner) => inner.op === op),
    ]),
  ),
  'a lineage that changes with the time': (step) => (step.plans?.length ?? 0) > 1,
  'a callback that reads the time': (step) => innerSteps(step).some(({ fn }) => fn === 'stamp'),
  'a join to a static dataset': (step) => step.plans?.some((plan) => joinsStatic(plan, step.from.length)) ?? false,
  'a reducer that is not commutative': ({ fn }) => fn === 'concat',
  'a sliding window': ({ window = 0, slide = Infinity }) => slide < window,
  'a tumbling window': ({ window, slide }) => window !== undefined && window === slide && slide > INTERVAL,
  'a window with the default slide': (step) => isWindow(step) && step.slide === undefined,
  'a window with gaps': (step) => step.op === 'window' && hasGaps(step),
  'an inverse window with gaps': (step) => step.op.startsWith('inverse.') && hasGaps(step),
  'an inverse window with a filter': uses('inverse.reduceByKeyAndWindow', 'nonZero'),
  'nested windows': (step, [parent]) => isWindow(step) && isWindow(parent),
  'joined windows': ({ op }, parents) => JOINS.includes(op) && parents.every(isWindow),
  'updateStateByKey after a window': ({ op }, [parent]) => op === 'updateStateByKey' && isWindow(parent),
  'updateStateByKey that deletes': uses('updateStateByKey', 'dropSome'),
  'updateStateByKey with falsy states': uses('updateStateByKey', 'falsy'),
  'updateStateByKey with an initial state': ({ op, records }) => op === 'updateStateByKey' && !!records?.length,
  'mapWithState after a window': ({ op }, [parent]) => op === 'mapWithState' && isWindow(parent),
  'mapWithState that removes': uses('mapWithState', 'session'),
  'mapWithState with falsy states': uses('mapWithState', 'falsy'),
  'mapWithState with an initial state': ({ op, records }) => op === 'mapWithState' && !!records?.length,
  'a key that times out': ({ timeout }, _, { batches }) => !!timeout && JSON.stringify(batches).includes('timed out'),
  'snapshots with timeouts': ({ op }, [parent]) => op === 'stateSnapshots' && !!parent?.timeout,
  'a stream with several consumers': (step, _, { pipeline }) =>
    pipeline.steps.some((other) => other !== step && other.from.some((index) => step.from.includes(index))),
  'arrays as keys': ({ op }, _, { pipeline }) => op.endsWith('ByKey') && keysOf(pipeline).some(Array.isArray),
  'objects as keys': ({ op }, _, { pipeline }) =>
    op.endsWith('ByKey') && keysOf(pipeline).some((key) => key?.constructor === Object),
};

/** A pipeline that gave no record proves nothing, so it has no features. */
export function featuresOf(answer: Answer): string[] {
  if (answer.batches.every(({ records }) => records.length === 0)) return [];
  const { steps, inputs } = answer.pipeline;
  const parentsOf = (step: Step) => step.from.map((index) => steps[index - inputs.length]);
  return Object.keys(FEATURES).filter((name) => steps.some((step) => FEATURES[name]!(step, parentsOf(step), answer)));
}

export function missingFeatures(answers: Answer[]): string[] {
  const covered = new Set(answers.flatMap(featuresOf));
  return Object.keys(FEATURES).filter((name) => !covered.has(name));
}
