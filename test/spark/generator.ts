// Random pipelines whose results are fully defined, with their inputs.
import { Draft, Order } from './draft.ts';
import { INTERVAL, type Pipeline } from './pipeline.ts';
import { Random } from './random.ts';
import { streamMoves, transformMoves } from './stream-moves.ts';
import type { Value } from './values.ts';

const BATCHES = 8;

const KEY_SETS: Value[][] = [
  ['a', 'b', 'c', 'd', ''],
  [0, 1, 2, -1, 2 ** 32],
  // Keys that a careless encoding would take for one another.
  [1, '1', true, 'true', null, 'null'],
  [['a', 'b'], 'a,b', ['a,b'], [['a'], 'b'], []],
  [{ user: 'a', page: 1 }, { user: 'a', page: 2 }, { user: ['a', 1] }, ['a', 1], {}],
];

const laterMoves = Object.values(streamMoves);
const leadingMoves = [...laterMoves, ...transformMoves];

/**
 * The pipeline for a seed, which is any integer from 0. Consecutive seeds take the operators in turn, and put others
 * around them at random. With `anyPartitioning`, the results do not depend on `partitions` either.
 */
export function generatePipeline(seed: number, { anyPartitioning = false } = {}): Pipeline {
  const random = new Random(seed);
  const keys = random.pick(KEY_SETS);
  const input = { isPair: true, order: Order.partitions, isCounted: true, slide: INTERVAL };
  const draft = new Draft({ random, keys, anyPartitioning }, [input, input], false);

  const moves = [
    ...random.list(0, 1, () => random.pick(laterMoves)),
    leadingMoves[seed % leadingMoves.length]!,
    ...random.list(0, 1, () => random.pick(laterMoves)),
  ];
  let output = moves.reduce((node, move) => move(draft, node), draft.nodes[0]!);
  // A move that does not fit adds nothing, and the output must be a step.
  if (draft.steps.length === 0) output = streamMoves.map!(draft, output);

  return {
    name: `seed ${seed}`,
    partitions: random.pick([1, 2, 2, 3]),
    batches: BATCHES,
    inputs: [generateInput(random, keys), generateInput(random, keys)],
    steps: draft.steps,
    ordered: output.order >= Order.total,
  };
}

/** Sparse enough that keys go idle, and that windows start empty or run empty. */
function generateInput(random: Random, keys: Value[]): Value[][] {
  const record = () => [respell(random, random.pick(keys)), random.int(-2, 6)];
  return random.list(BATCHES - 3, BATCHES, () => (random.oneIn(4) ? [] : random.list(1, 6, record)));
}

/** An equal key that is another object, and may have its fields in another order. */
function respell(random: Random, key: Value): Value {
  const copy = structuredClone(key);
  const isObject = typeof copy === 'object' && copy !== null && !Array.isArray(copy);
  return isObject && random.oneIn(2) ? Object.fromEntries(Object.entries(copy).reverse()) : copy;
}
