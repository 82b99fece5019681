import { regionOfQueue } from '../../engine/aws/queue-url.ts';
import { hasWatermarks, mayHaveDeadLetters, type Pipeline } from '../../engine/plan/graph.ts';
import type { Sink } from '../../engine/contract/sink.ts';
import type { Source } from '../../engine/contract/source.ts';
import type { Outline, QueueOutline, SinkOutline, SourceOutline } from '../outline.ts';

export function outlineOf(pipeline: Pipeline): Outline {
  const { name, batchInterval, sources, staticInputs, outputs } = pipeline;
  return {
    name,
    batchInterval,
    mayHaveDeadLetters: mayHaveDeadLetters(pipeline),
    hasWatermarks: hasWatermarks(pipeline),
    sources: [...sources].map(([id, source]) => sourceOutline(id, source)),
    staticInputs: staticInputs.flatMap(({ needs }) => needs ?? []),
    sinks: outputs.flatMap(({ spec }) => (spec.kind === 'sink' ? sinkOutline(spec.sink) : [])),
    outputPrefixes: outputs.flatMap(({ spec }) => (spec.kind === 'files' ? spec.prefix : [])),
    tableFolders: outputs.flatMap(({ spec }) => (spec.kind === 'table' ? spec.table.folder : [])),
  };
}

function sourceOutline(id: string, { needs = {}, receive }: Source): SourceOutline {
  const { existingQueue, ...rest } = needs;
  const outline = { ...rest, id, hasReceiver: receive !== undefined };
  return existingQueue === undefined ? outline : { ...outline, existingQueue: queueOutline(existingQueue) };
}

function sinkOutline({ needs = {} }: Sink): SinkOutline {
  return { ...needs, sendsToQueue: needs.sendsToQueue === undefined ? undefined : queueOutline(needs.sendsToQueue) };
}

function queueOutline(url: string): QueueOutline {
  const [account = '', name = ''] = new URL(url).pathname.split('/').slice(-2);
  return { region: regionOfQueue(url), account, name };
}
