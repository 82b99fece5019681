// Ways to extend a graph that only streams have: transforms, windows and state.
import { batchMoves, join, JOINS, type Move, partner, rddMoves, stacked, union } from './batch-moves.ts';
import { Draft, type Node, Order, shared } from './draft.ts';
import { INTERVAL } from './pipeline.ts';

const LONGEST_SLIDE = 4 * INTERVAL;

/** The traits of a stream with one record a batch at most. */
const single = { isPair: false, order: Order.total, isCounted: false };

/** Adds a transform, whose first plan starts with `first`. With a second plan, its lineage changes with the time. */
function transform(draft: Draft, op: string, parents: Node[], first?: Move): Node {
  const { random } = draft;
  const anyMove = () => random.pick(Object.values(rddMoves));
  const plans = (random.oneIn(3) ? [first, undefined] : [first]).map((move) => {
    const plan = new Draft(draft.setting, parents, true);
    let rdd = plan.nodes
      .slice()
      .reduce((left, right) =>
        random.oneIn(2) ? union(plan, [left, right]) : join(plan, random.pick(JOINS), left, right),
      );
    rdd = (move ?? anyMove())(plan, rdd);
    if (random.oneIn(3)) rdd = anyMove()(plan, rdd);
    return { steps: plan.steps, rdd };
  });
  const { slide } = parents[0]!;
  const step = { op, slide, plans: plans.map(({ steps }) => steps) };
  return draft.add(parents, step, { ...shared(plans.map(({ rdd }) => rdd)), slide });
}

/** A window's length and slide: sliding, tumbling or with gaps. */
function span({ random }: Draft, parent: Node) {
  const slide = parent.slide * random.pick([1, 1, 2, 2, 3].filter((n) => n * parent.slide <= LONGEST_SLIDE));
  return { window: parent.slide * random.pick([1, 2, 2, 3, 4]), slide };
}

/** As `span`, for the operators whose slide may be left out. */
function spanOrLength(draft: Draft, parent: Node) {
  const { window, slide } = span(draft, parent);
  return { slide, step: slide === parent.slide && draft.random.oneIn(2) ? { window } : { window, slide } };
}

const window: Move = (draft, node) => {
  const { slide, step } = spanOrLength(draft, node);
  return draft.add([node], { op: 'window', ...step }, stacked([node], slide));
};

/** Spark takes a number of partitions only after a slide. */
function keyedWindow(draft: Draft, pairs: Node, op: string, fn?: string): Node {
  const { slide, step } = spanOrLength(draft, pairs);
  return draft.shuffle([pairs], { op, fn, ...step }, { slide, ...(step.slide ? {} : { isCounted: false }) });
}

function wholeWindow(draft: Draft, node: Node, op: string, fn?: string): Node {
  const step = span(draft, node);
  return draft.add([node], { op, fn, ...step }, { ...single, slide: step.slide });
}

const initialState = (draft: Draft) => (draft.random.oneIn(2) ? draft.table() : undefined);

function updateStateByKey(draft: Draft, node: Node, fns = ['total', 'dropIdle', 'keyAndTime', 'history']): Node {
  const pairs = draft.pairs(node);
  const fn = draft.random.pick(fns.filter((name) => name !== 'history' || pairs.order >= Order.withinKey));
  return draft.shuffle([pairs], { op: 'updateStateByKey', fn, records: initialState(draft) });
}

const mapWithState: Move = (draft, node) => {
  const { random } = draft;
  let pairs = draft.pairs(node);
  if (pairs.order < Order.withinKey) pairs = draft.shuffle([pairs], { op: 'reduceByKey', fn: 'sum' });
  const fn = random.pick(['runningSum', 'session', 'firstOnly', 'falsy']);
  const timeout = random.oneIn(2) ? random.pick([0.5, 1, 1, 1.5, 2]) * node.slide : undefined;
  const step = { op: 'mapWithState', fn, timeout, records: initialState(draft) };
  return draft.shuffle([pairs], step, fn === 'falsy' ? { isPair: false, order: Order.none } : {});
};

const stateSnapshots: Move = (draft, node) => {
  const mapped = mapWithState(draft, node);
  const snapshots = draft.add([mapped], { op: 'stateSnapshots' }, { isPair: true, order: Order.withinKey });
  return draft.random.oneIn(3) ? union(draft, [mapped, snapshots]) : snapshots;
};

/** Gives a stream two consumers, of which the first changes its records. */
const fork =
  (op?: string): Move =>
  (draft, node) => {
    const pairs = draft.pairs(node);
    const source = op ? draft.add([pairs], { op, slide: op === 'checkpoint' ? node.slide : undefined }) : pairs;
    return union(draft, [draft.add([source], { op: 'map', fn: 'overwrite' }), source]);
  };

const andThen =
  (first: Move, second: Move): Move =>
  (draft, node) =>
    second(draft, first(draft, node));

export const streamMoves: Record<string, Move> = {
  ...batchMoves,
  count: (draft, node) => draft.add([node], { op: 'count' }, single),
  reduce: (draft, node) => draft.add([node], { op: 'reduce', fn: draft.reducer(node, Order.total) }, single),
  unionOfThree: (draft, node) => union(draft, [node, partner(draft, node), partner(draft, node)], 'ssc.union'),
  fork: fork(),
  cache: fork('cache'),
  persist: fork('persist'),
  checkpoint: fork('checkpoint'),

  transform: (draft, node) => transform(draft, 'transform', [node]),
  transformWith: (draft, node) => transform(draft, 'transformWith', [node, partner(draft, node)]),
  transformThree: (draft, node) =>
    transform(draft, 'ssc.transform', [node, partner(draft, node), partner(draft, node)]),

  window,
  nestedWindows: andThen(window, window),
  joinedWindows(draft, node) {
    const left = window(draft, node);
    const other = partner(draft, node);
    const step = { op: 'window', window: span(draft, other).window, slide: left.slide };
    return join(draft, draft.random.pick(JOINS), left, draft.add([other], step, stacked([other], left.slide)));
  },
  countByWindow: (draft, node) => wholeWindow(draft, node, 'countByWindow'),
  reduceByWindow: (draft, node) => wholeWindow(draft, node, 'reduceByWindow', draft.reducer(node, Order.total)),
  inverseReduceByWindow: (draft, node) =>
    wholeWindow(draft, draft.remake(node, { op: 'map', fn: 'weigh' }), 'inverse.reduceByWindow'),
  countByValueAndWindow(draft, node) {
    const step = span(draft, node);
    return draft.shuffle([node], { op: 'countByValueAndWindow', ...step }, { slide: step.slide });
  },
  groupByKeyAndWindow(draft, node) {
    const pairs = draft.pairs(node);
    return draft.settle(keyedWindow(draft, pairs, 'groupByKeyAndWindow'), [pairs]);
  },
  reduceByKeyAndWindow(draft, node) {
    const pairs = draft.pairs(node);
    return keyedWindow(draft, pairs, 'reduceByKeyAndWindow', draft.reducer(pairs, Order.withinKey));
  },
  inverseReduceByKeyAndWindow(draft, node) {
    const numbers = draft.add([draft.pairs(node)], { op: 'mapValues', fn: 'weigh' });
    return keyedWindow(draft, numbers, 'inverse.reduceByKeyAndWindow');
  },
  filteredInverseWindow(draft, node) {
    // Spark fails once a filter has dropped a key that still has values in the window. No sum of these is 0.
    const positives = draft.add([draft.pairs(node)], { op: 'mapValues', fn: 'positive' });
    return keyedWindow(draft, positives, 'inverse.reduceByKeyAndWindow', 'nonZero');
  },

  updateStateByKey,
  deletingState: (draft, node) => updateStateByKey(draft, node, ['dropSome']),
  falsyState: (draft, node) => updateStateByKey(draft, node, ['falsy']),
  mapWithState,
  stateSnapshots,
  updateStateAfterWindow: andThen(window, updateStateByKey),
  mapWithStateAfterWindow: andThen(window, mapWithState),
  windowAfterUpdateState: andThen(updateStateByKey, window),
  windowAfterSnapshots: andThen(stateSnapshots, window),
};

/** A transform for each RDD operator. */
export const transformMoves = Object.values(rddMoves).map(
  (move): Move =>
    (draft, node) =>
      transform(draft, 'transform', [node], move),
);
