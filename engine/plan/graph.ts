/** A pipeline as its author declared it, the same at every batch time. */
import type { FileFormat } from '../contract/file-format.ts';
import type { Sink } from '../contract/sink.ts';
import type { Source, StaticInput } from '../contract/source.ts';
import type { Classes } from '../storage/classes.ts';
import { outputFolder } from '../storage/names.ts';
import type { Shape } from '../storage/records.ts';
import type { Callback, Dataset, TableSpec } from './dataset.ts';
import type { StreamingListener } from './listener.ts';
import type { StreamNode } from './stream-node.ts';

export type OutputSpec =
  | { kind: 'print'; limit: number }
  | { kind: 'files'; prefix: string; suffix: string | undefined; format: FileFormat }
  | { kind: 'table'; table: TableSpec }
  | { kind: 'sink'; sink: Sink; requestedId: string | undefined }
  | { kind: 'foreachPartition'; fn: Callback }
  | { kind: 'foreachRDD'; fn: unknown; run: (dataset: Dataset, time: number) => unknown };

export interface OutputNode {
  name: string;
  stream: StreamNode;
  spec: OutputSpec;
}

/** The gains and bounds of the rate estimator. Rates are records a second, for each source. */
export interface BackpressureOptions {
  /** Default 1. */
  proportional?: number;
  /** Default 0.2. */
  integral?: number;
  /** Default 0. */
  derivative?: number;
  /** The estimate never falls below this. Default 100. */
  minRate?: number;
  /** The rate until there is an estimate. Default 10,000. */
  initialRate?: number;
}

export interface Settings {
  name: string;
  batchInterval: number;
  partitions: number;
  backpressure: Required<BackpressureOptions> | undefined;
  maxRate: number;
  maxBatchBytes: number;
  onRecordError: 'halt' | 'dead-letter';
  classes: Classes;
  /** To deploy with the code. */
  files: string[];
}

/** A finished graph, with its ids given out and the branches that lead to no output left out. */
export interface Pipeline extends Settings {
  /** Parents first. */
  streams: StreamNode[];
  outputs: OutputNode[];
  /** Every stream that is not `derived` has one. */
  ids: Map<StreamNode, string>;
  sources: Map<string, Source>;
  staticInputs: StaticInput[];
  shapes: Map<string, Shape>;
  listeners: StreamingListener[];
  /** How long `slice` can look back, or 0. */
  remember: number;
  /** The local data directory, if the program chose one. */
  dataDir: string | undefined;
  /** Differs between versions that must not share a batch. */
  fingerprint: string;
}

/** The folder of a table, or that of one batch's files. Other outputs have none. */
export function folderOf({ spec }: OutputNode, time: number): string | undefined {
  if (spec.kind === 'table') return spec.table.folder;
  return spec.kind === 'files' ? outputFolder(spec.prefix, time, spec.suffix) : undefined;
}

export function isDue(stream: StreamNode, time: number): boolean {
  return time % stream.slide === 0;
}

/** Each source and sink, with what to call it. */
export function connectorsOf({ sources, outputs }: Pipeline): [name: string, connector: Source | Sink][] {
  const sinks = new Set(outputs.flatMap(({ spec }) => (spec.kind === 'sink' ? spec.sink : [])));
  return [...sources, ...[...sinks].map((sink): [string, Sink] => [sink.name, sink])];
}

/** The slides of the event-time operators. */
export function eventSlides({ streams }: Pipeline): number[] {
  return streams
    .filter(({ spec }) => spec.kind === 'stateful' && (spec.mark ?? spec.watermark))
    .map(({ slide }) => slide);
}

/** Records that are late, or too far ahead, are set aside under either policy. */
export function mayHaveDeadLetters(pipeline: Pipeline): boolean {
  return pipeline.onRecordError === 'dead-letter' || eventSlides(pipeline).length > 0;
}

export function hasWatermarks({ streams }: Pipeline): boolean {
  return streams.some(({ spec }) => spec.kind === 'stateful' && spec.watermark);
}

/** The first multiple of all the slides that is not before the time. */
export function whenAllDue(slides: readonly number[], time: number): number {
  const gcd = (a: number, b: number): number => (b === 0 ? a : gcd(b, a % b));
  const period = slides.reduce((all, slide) => (all / gcd(all, slide)) * slide, 1);
  return Math.ceil(time / period) * period;
}
