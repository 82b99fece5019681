/** Declares the nodes of a graph. DStream gives them their types. */
import { usageError } from '../errors.ts';
import { mapStateSpec } from '../operators/map-state.ts';
import { updateStateSpec } from '../operators/update-state.ts';
import { type Callback, type Dataset, isStatic } from '../plan/dataset.ts';
import { checkDuration, checkOptions, checkSynchronous } from '../contract/checks.ts';
import type { StreamNode } from '../plan/stream-node.ts';
import type { GraphBuilder } from './graph-builder.ts';
import type { Operator } from './operators.ts';
import { datasetOf, literal, RDD } from './rdd.ts';
import type { Pair, StoreOptions } from './types.ts';

export interface Stream {
  graph: GraphBuilder;
  node: StreamNode;
  /** If its records have event times: the `withEventTime`s that gave them. */
  marks?: readonly StreamNode[];
}

/** The options of `updateStateByKey`, which `mapWithState` takes too. */
export interface StateOptions<K, S> extends StoreOptions {
  /** The state before the first batch. It is applied once, and never again on a restart. */
  initialState?: Iterable<Pair<K, S>> | RDD<Pair<K, S>>;
}

/** The options of `mapWithState`. */
export interface MapStateOptions<K, S> extends StateOptions<K, S> {
  /** A key that has had no record for longer than this gets one last call, and is removed. */
  timeout?: number;
}

export function child(
  { graph, node }: Stream,
  fields: Omit<StreamNode, 'parents' | 'slide'>,
  slide = node.slide,
): Stream {
  return { graph, node: graph.addStream({ ...fields, parents: [node], slide }) };
}

export function derive(parent: Stream, name: string, operator: Operator, callback?: unknown): Stream {
  return child(parent, { name, callback, spec: { kind: 'derived', derive: ([dataset]) => operator(dataset!) } });
}

export function deriveFromAll(
  graph: GraphBuilder,
  streams: readonly Stream[],
  name: string,
  combine: (datasets: Dataset[], time: number) => Dataset,
  callback?: unknown,
): Stream {
  const [parents, slide] = [streams.map((stream) => stream.node), commonSlide(graph, streams, name)];
  return {
    graph,
    node: graph.addStream({ name, slide, parents, spec: { kind: 'derived', derive: combine }, callback }),
  };
}

export function commonSlide(graph: GraphBuilder, streams: readonly Stream[], name: string): number {
  const slides = [...new Set(streams.map(({ node }) => node.slide))];
  if (streams.length === 0) throw usageError(`${name} needs at least one stream.`);
  if (streams.some((stream) => stream.graph !== graph)) {
    throw usageError(`${name} was given streams of different contexts. Declare them all on one StreamingContext.`);
  }
  if (slides.length > 1) {
    throw usageError(
      `${name} needs streams of the same slide, not of ${slides.join(' ms and ')} ms. Window them to one slide.`,
    );
  }
  return slides[0]!;
}

/** `call` hands the RDDs to `fn` in the way that `fn` takes them. */
export function transform(
  graph: GraphBuilder,
  streams: readonly Stream[],
  name: string,
  fn: unknown,
  call: (fn: Callback, rdds: RDD<unknown>[], time: number) => unknown = (f, rdds, time) => f(...rdds, time),
): Stream {
  const checked = checkSynchronous(name, fn);
  const describe = (datasets: Dataset[], time: number) => {
    const rdds = datasets.map((dataset) => new RDD(graph, dataset));
    return datasetOf(`The result of the ${name} callback`, call(checked, rdds, time));
  };
  return deriveFromAll(graph, streams, name, describe, fn);
}

function stateFields({ graph }: Stream, name: string, fn: unknown, options: StateOptions<unknown, unknown>) {
  const { initialState } = options;
  const initial = initialState instanceof RDD ? initialState.dataset : initialState && literal(name, initialState, 1);
  if (initial && !isStatic(initial))
    throw usageError(`The initialState of ${name} must come from parallelize or textFile.`);
  return { fn: checkSynchronous(name, fn), partitions: graph.partitionsFor(name, options), initial };
}

export function updateState(parent: Stream, fn: unknown, given: StateOptions<unknown, unknown> | undefined): Stream {
  const name = 'updateStateByKey';
  const options = checkOptions(name, given, ['id', 'numPartitions', 'initialState']);
  const spec = updateStateSpec(stateFields(parent, name, fn, options));
  return child(parent, { name, requestedId: options.id, spec, callback: fn });
}

export function mapState(parent: Stream, fn: unknown, given: MapStateOptions<unknown, unknown> | undefined): Stream {
  const name = 'mapWithState';
  const options = checkOptions(name, given, ['id', 'numPartitions', 'initialState', 'timeout']);
  const timeout = options.timeout === undefined ? undefined : checkDuration(`The timeout of ${name}`, options.timeout);
  const spec = mapStateSpec({ timeout, ...stateFields(parent, name, fn, options) });
  return child(parent, { name, requestedId: options.id, spec, callback: fn });
}

export function snapshots(parent: Stream): Stream {
  return child(parent, { name: 'stateSnapshots', spec: { kind: 'side' } });
}
