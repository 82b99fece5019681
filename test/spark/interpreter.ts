// Builds a described pipeline on Millrace, through the public API alone.
import type { DStream, MapWithStateDStream, RDD, StreamingContext } from 'millrace';
import { runBatches } from 'millrace/testing';
import * as fns from './functions.ts';
import { type Batch, INTERVAL, type Pipeline, type Step } from './pipeline.ts';
import { type Pair, show, type Value } from './values.ts';

// A description does not say which streams hold pairs, so all are typed as if they did.
type Stream = DStream<Pair>;
type Dataset = RDD<Pair>;

/** Runs the pipeline. `options` go to `runBatches`, to set other `partitions` or `restartAfter`. */
export async function runOnMillrace(pipeline: Pipeline, options = {}): Promise<Batch[]> {
  const { partitions, batches } = pipeline;
  const inputs = structuredClone(pipeline.inputs);
  const output = await runBatches(
    { batchInterval: INTERVAL, inputs, batches, partitions, ...options },
    (ssc, ...streams) => buildPipeline(pipeline, ssc, streams as Stream[]),
  );
  return output.map(({ time, records }) => ({ time, records: records.map(show) }));
}

/** Adds the pipeline's steps to a stream for each of its inputs, and returns the output. */
export function buildPipeline({ steps }: Pipeline, ssc: StreamingContext, inputs: Stream[]): Stream {
  return follow(steps, inputs, (step, parents) => onStreams(step, parents, ssc));
}

function follow<T>(steps: Step[], inputs: T[], apply: (step: Step, parents: T[]) => unknown): T {
  const results = [...inputs];
  for (const step of steps) {
    const parents = step.from.map((index) => results[index]!);
    results.push(apply(step, parents) as T);
  }
  return results.at(-1)!;
}

const optionsOf = ({ numPartitions }: Step) => (numPartitions === undefined ? {} : { numPartitions });

function onStreams(step: Step, parents: Stream[], ssc: StreamingContext): unknown {
  const [stream, other] = parents as [Stream, Stream];
  const { window, slide, timeout } = step as Required<Step>;
  const options = optionsOf(step);
  const initialState = structuredClone(step.records) as Pair[] | undefined;
  const transform = (rdds: Dataset[], time: number) =>
    follow(step.plans![(time / slide) % step.plans!.length]!, rdds, (inner, from) => onRdds(inner, from, ssc, time));

  switch (step.op) {
    case 'count':
    case 'cache':
    case 'persist':
      return stream[step.op]();
    case 'checkpoint':
      return stream.checkpoint(slide);
    case 'reduce':
      return (stream as DStream<Value>).reduce(fns.reducer(step));
    case 'ssc.union':
      return ssc.union(parents);
    case 'transform':
      return stream.transform((rdd, time) => transform([rdd], time));
    case 'transformWith':
      return stream.transformWith(other, (a, b, time) => transform([a, b], time));
    case 'ssc.transform':
      return ssc.transform(parents, transform);
    case 'window':
      return stream.window(window, slide);
    case 'countByWindow':
      return stream.countByWindow(window, slide);
    case 'countByValueAndWindow':
      return stream.countByValueAndWindow(window, slide, options);
    case 'reduceByWindow':
      return (stream as DStream<Value>).reduceByWindow(fns.reducer(step), window, slide);
    case 'inverse.reduceByWindow':
      return (stream as DStream<Value>).reduceByWindow(fns.add, fns.subtract, window, slide);
    case 'groupByKeyAndWindow':
      return stream.groupByKeyAndWindow(window, slide, options);
    case 'reduceByKeyAndWindow':
      return stream.reduceByKeyAndWindow(fns.reducer(step), window, slide, options);
    case 'inverse.reduceByKeyAndWindow': {
      const filter = step.fn ? fns.predicate(step) : undefined;
      return stream.reduceByKeyAndWindow(fns.add, fns.subtract, window, slide, { ...options, filter });
    }
    case 'updateStateByKey':
      return stream.updateStateByKey(fns.updater(step), { ...options, initialState });
    case 'mapWithState':
      return stream.mapWithState(fns.tracker(step), { ...options, initialState, timeout });
    case 'stateSnapshots':
      return (stream as MapWithStateDStream<Value, Value, Pair>).stateSnapshots();
    default:
      return onEither(step, stream, other, 0);
  }
}

function onRdds(step: Step, parents: Dataset[], ssc: StreamingContext, time: number): unknown {
  const [rdd, other] = parents as [Dataset, Dataset];
  const options = optionsOf(step);
  switch (step.op) {
    case 'parallelize':
      return ssc.parallelize(structuredClone(step.records!), step.numPartitions);
    case 'keys':
    case 'values':
      return rdd[step.op]();
    case 'distinct':
      return rdd.distinct(options);
    case 'sortBy':
      return rdd.sortBy(fns.mapper(step, time), !step.descending, options);
    case 'sortByKey':
      return rdd.sortByKey(!step.descending, options);
    case 'aggregateByKey':
      return rdd.aggregateByKey([] as Value[], fns.append, fns.appendAll, options);
    case 'getNumPartitions': {
      const count = rdd.getNumPartitions();
      return rdd.map((record) => [record, count]);
    }
    default:
      return onEither(step, rdd as unknown as Stream, other as unknown as Stream, time);
  }
}

/** The operators that streams and RDDs spell alike. */
function onEither(step: Step, data: Stream, other: Stream, time: number): unknown {
  const options = optionsOf(step);
  switch (step.op) {
    case 'map':
      return data.map(fns.mapper(step, time));
    case 'mapValues':
      return data.mapValues(fns.mapper(step, time));
    case 'flatMap':
      return data.flatMap(fns.expander(step));
    case 'flatMapValues':
      return data.flatMapValues(fns.expander(step));
    case 'filter':
      return data.filter(fns.predicate(step));
    case 'glom':
      return data.glom();
    case 'mapPartitions':
      return data.mapPartitions(fns.partitionMapper(step));
    case 'repartition':
      return data.repartition(step.numPartitions!);
    case 'union':
      return data.union(other);
    case 'countByValue':
      return data.countByValue(options);
    case 'groupByKey':
      return data.groupByKey(options);
    case 'reduceByKey':
      return data.reduceByKey(fns.reducer(step), options);
    case 'combineByKey':
      return data.combineByKey((value): Value[] => [value], fns.append, fns.appendAll, options);
    case 'cogroup':
    case 'join':
    case 'leftOuterJoin':
    case 'rightOuterJoin':
    case 'fullOuterJoin':
      return data[step.op](other, options);
    default:
      throw new Error(`The interpreter does not know the operator ${step.op}`);
  }
}
