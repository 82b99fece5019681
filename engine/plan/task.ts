/** What the scheduler and compute say to each other. Both sides are the same build, so none of this is versioned. */
import type { ErrorReport } from '../errors.ts';
import { firstWhere } from '../sorted.ts';
import type { Columns, Delivery, Part, Shard, StagedPart, StagedRecords } from '../storage/records.ts';
import type { Chunk } from './dataset.ts';
import type { BatchFacts } from './facts.ts';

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
  /** What earlier tasks saw of event times. */
  sightings: Sighting[];
  /** How much shuffle data may travel back in the reply. */
  inlineBytes: number;
}

/** Writes some of a committed batch's records to their sink. */
export interface DeliveryTask {
  fingerprint: string;
  batch: number;
  time: number;
  delivery: Delivery;
}

/** How far a delivery task got. */
export interface Delivered {
  /** For each of its parts. */
  written: number[];
  rejected: number;
  deadLetters?: StagedPart;
  blobs: string[];
}

/** Some of what one map partition sent: its buckets that have records, in order and end to end, with where each ends. */
export interface MapOutput {
  exchange: number;
  partition: number;
  buckets: number[];
  ends: number[];
  data: Chunk;
}

/** The greatest event time among some records of the stream `id`, and where they came from if that is known. */
export interface Sighting {
  id: string;
  lane: { source: string; partition: string } | undefined;
  greatest: number;
}

/** The `output` under which dead letters are staged. */
export const DEAD_LETTERS = -1;

export interface Results {
  shuffles: MapOutput[];
  shards: { id: string; shard: Shard }[];
  panes: { id: string; slot: number; part: Part }[];
  /** A table's file has its `name`. */
  files: { output: number; partition: number; part: StagedPart; name?: string }[];
  tables: { output: number; partition: number; columns: Columns }[];
  staged: { output: number; partition: number; chunk: StagedRecords }[];
  printed: { output: number; partition: number; lines: string[] }[];
  read: { id: string; records: number }[];
  sightings: Sighting[];
  /** What an event-time operator did in one partition. `passed` is the latest time that it dealt with. */
  tallies: { id: string; late: number; opened: number; passed: number }[];
  deadLetters: number;
  /** Every blob written, used or not. */
  blobs: string[];
}

export type Reply<R = Results | Delivered> = { results: R } | { error: ErrorReport };

export function noResults(): Results {
  return {
    shuffles: [],
    shards: [],
    panes: [],
    files: [],
    tables: [],
    staged: [],
    printed: [],
    read: [],
    sightings: [],
    tallies: [],
    deadLetters: 0,
    blobs: [],
  };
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
  const { buckets, ends, data } = output;
  const [start, end] = [firstWhere(buckets, (each) => each >= from), firstWhere(buckets, (each) => each >= to)];
  if (start === end) return undefined;
  const offset = ends[start - 1] ?? 0;
  return {
    ...output,
    buckets: buckets.slice(start, end),
    ends: ends.slice(start, end).map((at) => at - offset),
    data: sliceChunk(data, offset, ends[end - 1]!),
  };
}

export function sliceChunk(chunk: Chunk, start: number, end: number): Chunk {
  if (chunk instanceof Uint8Array) return chunk.subarray(start, end);
  return { blob: chunk.blob, offset: chunk.offset + start, length: end - start };
}
