import type { Source, StaticInput } from '../contract/source.ts';
import { checkName, checkText, refuseType } from '../contract/checks.ts';
import { DStream } from './dstream.ts';
import type { GraphBuilder } from './graph-builder.ts';
import { RDD } from './rdd.ts';

export function sourceStream<T>(graph: GraphBuilder, source: Source<T>, id: string | undefined): DStream<T> {
  const spec = { kind: 'source', source } as const;
  const node = graph.addStream({
    name: source.name,
    slide: graph.settings.batchInterval,
    parents: [],
    spec,
    requestedId: id,
  });
  return new DStream({ graph, node });
}

export function checkSource<T>(source: Source<T>): Source<T> {
  if (typeof source?.cut !== 'function' || typeof source.read !== 'function') {
    refuseType('The source of stream', 'an object with the methods cut and read', source);
  }
  checkName("The source's name", source.name);
  checkText(`The identity of ${source.name}`, source.identity);
  return source;
}

export function staticRdd<T>(graph: GraphBuilder, input: StaticInput<T>): RDD<T> {
  if (!graph.isSealed) graph.staticInputs.push(input);
  return new RDD(graph, { kind: 'static', label: input.name, partitions: 1, inputs: [], input });
}
