/** Turns declarations into a `Pipeline`. */
import { createHash } from 'node:crypto';
import { usageError } from '../errors.ts';
import type { Source } from '../contract/source.ts';
import type { Shape } from '../storage/records.ts';
import type { Pipeline } from './graph.ts';
import { type StreamNode, withUpstream } from './stream-node.ts';

export type Declarations = Omit<Pipeline, 'ids' | 'sources' | 'shapes' | 'fingerprint'>;

type Graph = Pick<Pipeline, 'streams' | 'outputs'>;

/** Marks are in the head, which is written several times a batch. */
const MARKS_EACH_WAY = 5;
const MARK_CHARACTERS = 4;

export function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url').slice(0, 11);
}

/** `build` tells apart versions whose graphs are alike and whose callbacks are not. */
export function seal(declared: Declarations, build: string): Pipeline {
  const { outputs } = declared;
  if (outputs.length === 0) {
    throw usageError(
      `The pipeline "${declared.name}" has no output, so there is nothing to run. ` +
        'End a stream with print(), saveAsTextFiles(…) or foreachRDD(…).',
    );
  }
  const streams = liveStreams(declared);
  const ids = assignIds(streams);
  const sources = new Map<string, Source>();
  const shapes = new Map<string, Shape>();
  for (const [stream, id] of ids) {
    if (stream.spec.kind === 'source') sources.set(id, stream.spec.source);
    if (stream.spec.kind !== 'side') shapes.set(id, shapeOf(stream, ids, { streams, outputs }));
  }
  const indexOf = (stream: StreamNode) => streams.indexOf(stream);
  const fingerprint = digest([
    [build, declared.name, declared.batchInterval, declared.partitions, declared.remember, declared.onRecordError],
    streams.map((stream) => [describe(stream), ids.get(stream), stream.parents.map(indexOf)]),
    outputs.map((output) => [output.name, indexOf(output.stream)]),
  ]);
  return { ...declared, streams, ids, sources, shapes, fingerprint };
}

/** With `remember`, any callback may `slice` any stream, so none can be left out. */
function liveStreams({ streams, outputs, remember }: Declarations): StreamNode[] {
  const live = withUpstream(remember > 0 ? streams : outputs.map((output) => output.stream));
  return streams.filter((stream) => live.has(stream));
}

/** A derived id counts operators of the same name, so no stateless operator can disturb it. */
function assignIds(streams: StreamNode[]): Map<StreamNode, string> {
  const taken = new Set(streams.map((stream) => stream.requestedId));
  const ids = new Map<StreamNode, string>();
  for (const stream of streams.filter(({ spec }) => spec.kind !== 'derived')) {
    let id = stream.requestedId;
    for (let n = 1; id === undefined; n++) if (!taken.has(`${stream.name}-${n}`)) id = `${stream.name}-${n}`;
    taken.add(id);
    ids.set(stream, id);
  }
  return ids;
}

/** The nearest ids before a stream, and the callbacks from those up to it. */
function lineageOf(stream: StreamNode, ids: Map<StreamNode, string>, firstParents = stream.parents) {
  const upstream = new Set<string>();
  const leadingTo = new Set([stream]);
  for (const each of leadingTo) {
    for (const parent of each === stream ? firstParents : each.parents) {
      if (ids.has(parent) && parent.spec.kind !== 'side') upstream.add(ids.get(parent)!);
      else leadingTo.add(parent);
    }
  }
  return { upstream: [...upstream].sort(), texts: [...leadingTo].map(({ callback }) => textOf(callback)) };
}

function shapeOf(stream: StreamNode, ids: Map<StreamNode, string>, graph: Graph): Shape {
  const { upstream, texts } = lineageOf(stream, ids);
  const shape: Shape = { description: describe(stream), upstream, code: digest(texts) };
  if (stream.parents.length === 2) {
    const sides = stream.parents.map((parent) => lineageOf(stream, ids, [parent]));
    shape.sides = sides.map((side) => [digest(side.upstream), digest(side.texts)]);
  }
  if (stream.requestedId !== undefined) return shape;
  const around = [...texts.slice(0, MARKS_EACH_WAY), ...textsAfter(stream, graph).slice(0, MARKS_EACH_WAY)];
  const marks = new Set(around.filter(Boolean).map((text) => digest(text).slice(0, MARK_CHARACTERS)));
  return marks.size > 0 ? { ...shape, marks: [...marks].join(' ') } : shape;
}

const textOf = (callback: unknown) => (typeof callback === 'function' ? callback.toString() : '');

/** The paths and callbacks of the outputs that a stream leads to, then the callbacks on the way there. */
function textsAfter(stream: StreamNode, { streams, outputs }: Graph): string[] {
  const after = new Set([stream]);
  for (const each of streams) if (each.parents.some((parent) => after.has(parent))) after.add(each);
  const ends = outputs
    .filter((output) => after.has(output.stream))
    .map(({ spec }) => {
      if (spec.kind === 'sink') return `${spec.sink.name} ${spec.sink.identity}`;
      return spec.kind === 'files' ? `${spec.prefix} ${spec.suffix}` : 'fn' in spec ? textOf(spec.fn) : '';
    });
  return [...ends, ...[...after].slice(1).map(({ callback }) => textOf(callback))].filter(Boolean);
}

/** Stored, and compared with what later versions give, so the wording is fixed. */
function describe({ name, spec }: StreamNode): string {
  if (spec.kind === 'source') return `${name} of ${spec.source.identity}`;
  return spec.kind === 'stateful' && spec.settings ? `${name} ${spec.settings}` : name;
}
