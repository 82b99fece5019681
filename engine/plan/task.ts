/** What the scheduler and compute say to each other. Both sides are the same build, so none of this is versioned. */
import type { ErrorReport } from '../errors.ts';
import type { Part, Shard, StagedPart } from '../storage/records.ts';
import type { Chunk } from './dataset.ts';
import type { BatchFacts } from './timeline.ts';

/** Partitions `from` up to, but not including, `to` of one stage. */
export interface Work {
  stage: number;
  from: number;
  to: number;
}

export interface Task {
  fingerprint: string;
  signature: string;
  batch: number;
  /** Only as much as this task reads. */
  facts: BatchFacts;
  work: Work[];
  shuffles: MapOutput[];
  /** This batch's share of the remembered streams, for a `foreachRDD` that slices. */
  panes: Results['panes'];
  /** How much shuffle data may travel back in the reply. */
  inlineBytes: number;
}

/** Some of what one map partition sent: the buckets from `firstBucket` on, end to end, with where each ends as the index. */
export interface MapOutput {
  exchange: number;
  partition: number;
  firstBucket: number;
  ends: number[];
  data: Chunk;
}

/** The `output` under which dead letters are staged. */
export const DEAD_LETTERS = -1;

export interface Results {
  shuffles: MapOutput[];
  shards: { id: string; shard: Shard }[];
  panes: { id: string; slot: number; part: Part }[];
  files: { output: number; partition: number; part: StagedPart }[];
  printed: { output: number; partition: number; lines: string[] }[];
  read: { id: string; records: number }[];
  deadLetters: number;
  /** Every blob written, used or not. */
  blobs: string[];
}

export type Reply = { results: Results } | { error: ErrorReport };

export function noResults(): Results {
  return { shuffles: [], shards: [], panes: [], files: [], printed: [], read: [], deadLetters: 0, blobs: [] };
}

export function addResults(total: Results, { deadLetters, ...lists }: Results): void {
  total.deadLetters += deadLetters;
  for (const name of Object.keys(lists) as (keyof typeof lists)[]) {
    for (const item of lists[name]) (total[name] as unknown[]).push(item);
  }
}

/** Tasks end in any order. The sort is stable, so one partition's pieces keep theirs. */
export function inPartitionOrder<T extends { partition: number }>(items: readonly T[]): T[] {
  return items.toSorted((a, b) => a.partition - b.partition);
}

/** Buckets `from` up to `to` of an output, or `undefined` if they are empty. */
export function sliceOutput(output: MapOutput, from: number, to: number): MapOutput | undefined {
  const { firstBucket, ends, data } = output;
  const start = Math.max(from - firstBucket, 0);
  const end = Math.min(to - firstBucket, ends.length);
  const offset = start > 0 && start < end ? ends[start - 1]! : 0;
  const length = start < end ? ends[end - 1]! - offset : 0;
  if (length === 0) return undefined;
  return {
    exchange: output.exchange,
    partition: output.partition,
    firstBucket: firstBucket + start,
    ends: ends.slice(start, end).map((at) => at - offset),
    data:
      data instanceof Uint8Array
        ? data.subarray(offset, offset + length)
        : { blob: data.blob, offset: data.offset + offset, length },
  };
}
