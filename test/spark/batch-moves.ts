// Ways to extend a graph by an operator on one batch, with whatever that operator needs before and after it.
import { type Draft, type Node, Order } from './draft.ts';
import { INTERVAL } from './pipeline.ts';

export type Move = (draft: Draft, node: Node) => Node;

/** A node to combine with `node`: for streams, one with the same slide. It may have other consumers already. */
export function partner(draft: Draft, node: Node): Node {
  const { random } = draft;
  if (draft.isRdd && random.oneIn(2)) return parallelize(draft);
  const others = draft.nodes.filter((other) => other !== node && node.slide % other.slide === 0);
  const other = others.length === 0 || random.oneIn(10) ? node : random.pick(others);
  if (draft.isRdd || (other.slide === node.slide && !random.oneIn(4))) return other;
  const { slide } = node;
  return draft.add([other], { op: 'window', window: other.slide * random.int(1, 3), slide }, stacked([other], slide));
}

function parallelize(draft: Draft): Node {
  const step = { op: 'parallelize', records: draft.table(), numPartitions: draft.random.int(1, 3) };
  return draft.add([], step, { order: Order.partitions, slide: INTERVAL });
}

/** The traits of a union or a window. Where all parents have one partitioner, Spark merges their partitions. */
export function stacked(parents: Node[], slide = parents[0]!.slide) {
  return { slide, isCounted: parents.every(({ order }) => order === Order.partitions) };
}

export const union = (draft: Draft, parents: Node[], op = 'union') => draft.add(parents, { op }, stacked(parents));

export function join(draft: Draft, op: string, left: Node, right: Node): Node {
  const sides = [draft.pairs(left), draft.pairs(right)];
  if (op === 'cogroup') return draft.settle(draft.shuffle(sides, { op }), sides, 'sortBoth');
  return draft.shuffle(sides, { op }, { order: Order.none });
}

export const JOINS = ['cogroup', 'join', 'leftOuterJoin', 'rightOuterJoin', 'fullOuterJoin'];

const grouping =
  (op: string): Move =>
  (draft, node) => {
    const pairs = draft.pairs(node);
    return draft.settle(draft.shuffle([pairs], { op }), [pairs]);
  };

/** Lets a partition's bounds be seen where they are defined, and otherwise only their number. */
const mapPartitions: Move = (draft, node) => {
  const isCounted = node.isCounted && !draft.setting.anyPartitioning;
  const fn = node.order === Order.partitions && isCounted ? 'label' : isCounted ? 'index' : 'each';
  return draft.remake(node, { op: 'mapPartitions', fn });
};

const repartition: Move = (draft, node) => {
  const step = { op: 'repartition', numPartitions: draft.random.int(1, 4) };
  const spread = draft.add([node], step, { order: Order.none, isCounted: true });
  return draft.random.oneIn(3) ? mapPartitions(draft, spread) : spread;
};

/** For streams and RDDs alike. */
export const batchMoves: Record<string, Move> = {
  map(draft, node) {
    const fn = draft.random.pick(['weigh', 'rekey', ...(node.isPair ? ['widenKey', 'overwrite'] : [])]);
    if (fn === 'overwrite') return draft.add([node], { op: 'map', fn });
    return fn === 'rekey'
      ? draft.pairs({ ...node, isPair: false })
      : draft.remake(node, { op: 'map', fn }, fn !== 'weigh');
  },
  flatMap: (draft, node) => draft.remake(node, { op: 'flatMap', fn: draft.random.pick(['repeat', 'withWeight']) }),
  filter: (draft, node) => draft.add([node], { op: 'filter', fn: draft.random.pick(['most', 'half']) }),
  glom: (draft, node) =>
    node.order === Order.partitions && !draft.setting.anyPartitioning ? draft.remake(node, { op: 'glom' }) : node,
  mapPartitions,
  repartition,
  union: (draft, node) => union(draft, [node, partner(draft, node)]),
  countByValue: (draft, node) => draft.shuffle([node], { op: 'countByValue' }),
  mapValues: (draft, node) => draft.add([draft.pairs(node)], { op: 'mapValues', fn: 'show' }),
  flatMapValues: (draft, node) =>
    draft.add([draft.pairs(node)], { op: 'flatMapValues', fn: draft.random.pick(['repeat', 'withWeight']) }),
  groupByKey: grouping('groupByKey'),
  combineByKey: grouping('combineByKey'),
  reduceByKey(draft, node) {
    const pairs = draft.pairs(node);
    return draft.shuffle([pairs], { op: 'reduceByKey', fn: draft.reducer(pairs, Order.withinKey) });
  },
  ...Object.fromEntries(
    JOINS.map((op): [string, Move] => [op, (draft, node) => join(draft, op, node, partner(draft, node))]),
  ),
};

// The sorts go by keys that tie only for equal records, since the order of ties is not defined.
const sorted = { order: Order.total, isCounted: false };

export const rddMoves: Record<string, Move> = {
  ...batchMoves,
  stamp: (draft, node) => draft.add([draft.pairs(node)], { op: 'mapValues', fn: 'stamp' }),
  keys: (draft, node) => draft.remake(draft.pairs(node), { op: 'keys' }),
  values: (draft, node) => draft.remake(draft.pairs(node), { op: 'values' }),
  aggregateByKey: grouping('aggregateByKey'),
  distinct: (draft, node) => draft.shuffle([node], { op: 'distinct' }, { isPair: node.isPair, order: Order.none }),
  getNumPartitions(draft, node) {
    if (draft.setting.anyPartitioning) return node;
    return draft.remake(node.isCounted ? node : repartition(draft, node), { op: 'getNumPartitions' });
  },
  sortBy(draft, node) {
    const fn = draft.random.pick(['show', 'weigh']);
    const input = fn === 'show' ? node : draft.remake(node, { op: 'map', fn });
    const step = { op: 'sortBy', fn, descending: draft.random.oneIn(2) };
    return draft.shuffle([input], step, { ...sorted, isPair: input.isPair });
  },
  sortByKey(draft, node) {
    const input = draft.remake(node, { op: 'map', fn: 'textKey' }, true);
    const output = draft.shuffle([input], { op: 'sortByKey', descending: draft.random.oneIn(2) }, sorted);
    // A map makes Spark forget the partitioner, by which a later union or window would interleave the sorted runs.
    return draft.add([output], { op: 'map', fn: 'same' });
  },
};
