/**
 * The per-batch operators, which DStream and RDD share. Each checks its arguments at once, and gives a function from
 * data sets to a data set.
 */
import type { Callback, Combiner, Dataset, Exchange, JoinKind } from '../plan/dataset.ts';
import { isStatic, narrow, shuffled } from '../plan/dataset.ts';
import { copyValue } from '../storage/copy.ts';
import { checkCount, checkDuration, checkFunction } from '../contract/checks.ts';
import { checkOptions, checkPartitions, checkSynchronous } from '../contract/checks.ts';
import { mapAsyncStep } from '../operators/map-async/step.ts';
import type { GraphBuilder } from './graph-builder.ts';
import type { MapAsyncOptions, PartitionOptions } from './types.ts';

export type Operator = (parent: Dataset) => Dataset;

export function chain(...operators: Operator[]): Operator {
  return (parent) => operators.reduce((dataset, operator) => operator(dataset), parent);
}

export function partitionsOf(graph: GraphBuilder, label: string, options: PartitionOptions | undefined): number {
  return graph.partitionsFor(label, checkOptions(label, options, ['numPartitions']));
}

type PerRecord = 'map' | 'flatMap' | 'filter' | 'mapValues' | 'flatMapValues';

export function perRecord(op: PerRecord, fn: unknown, label: string = op): Operator {
  const step = { op, label, fn: checkSynchronous(label, fn) };
  return (parent) => narrow(parent, step);
}

export function mapAsync(fn: unknown, options: MapAsyncOptions | undefined): Operator {
  const name = 'mapAsync';
  const given = checkOptions(name, options, ['concurrency', 'timeout', 'retries']);
  const { concurrency = 16, timeout = 10_000, retries = 2 } = given;
  const settings = {
    fn: checkFunction(name, fn),
    timeout: checkDuration(`The timeout of ${name}`, timeout),
    retries: checkCount(`The retries of ${name}`, retries),
  };
  const step = mapAsyncStep(settings, checkCount(`The concurrency of ${name}`, concurrency, 1));
  return (parent) => narrow(parent, step);
}

export function mapPartitions(label: string, fn: unknown, { quiet = false } = {}): Operator {
  const step = { op: 'mapPartitions', label, fn: checkSynchronous(label, fn), quiet } as const;
  return (parent) => narrow(parent, step);
}

export const glom = mapPartitions('glom', (records: unknown[]) => [records]);

export function repartition(count: number): Operator {
  const partitions = checkPartitions('The count of repartition', count);
  return (parent) => shuffled('records', { by: 'turns', label: 'repartition', parent, partitions });
}

export const keys = (label: string) => perRecord('map', (pair: unknown[]) => pair[0], label);
export const values = (label: string) => perRecord('map', (pair: unknown[]) => pair[1], label);
/** Gives every record the same key, so that what is done by key is done to all. */
export const underOneKey = (label: string) => perRecord('map', (record: unknown) => [null, record], label);
export const withOnes = (label: string) => perRecord('map', (record: unknown) => [record, 1], label);

export const add = ((a: number, b: number) => a + b) as Callback;

export function reducer(label: string, fn: unknown): Combiner {
  const checked = checkSynchronous(label, fn);
  return { add: checked, merge: checked };
}

export function combinerOf(label: string, [create, addTo, merge]: unknown[]): Combiner {
  const check = (fn: unknown) => checkSynchronous(label, fn);
  return { create: check(create), add: check(addTo), merge: check(merge) };
}

export function combine(label: string, combiner: Combiner, partitions: number): Operator {
  return (parent) => shuffled('keys', { by: 'combine', combiner, label, parent, partitions });
}

export function combineByKey(label: string, callbacks: unknown[], partitions: number): Operator {
  return combine(label, combinerOf(label, callbacks), partitions);
}

export function aggregateByKey(zero: unknown, addTo: unknown, merge: unknown, partitions: number): Operator {
  const first = checkSynchronous('aggregateByKey', addTo);
  return combineByKey('aggregateByKey', [(value: unknown) => first(copyValue(zero), value), addTo, merge], partitions);
}

export function groupByKey(label: string, partitions: number): Operator {
  return (parent) => shuffled('keys', { by: 'group', label, parent, partitions });
}

/** `[null, count]` for each partition that has records. */
export function partialCounts(label: string): Operator {
  return (parent) => narrow(parent, { op: 'count', label });
}

/** The count out of a single partition that holds `[null, count]` or nothing. */
export function countOrZero(label: string): Operator {
  return chain(values(label), (parent) => narrow(parent, { op: 'orElse', label, value: 0 }));
}

export const count = chain(partialCounts('count'), combine('count', reducer('count', add), 1), countOrZero('count'));

export function reduce(fn: unknown): Operator {
  return chain(underOneKey('reduce'), combine('reduce', reducer('reduce', fn), 1), values('reduce'));
}

export function countByValue(label: string, partitions: number): Operator {
  return chain(withOnes(label), combine(label, reducer(label, add), partitions));
}

export function join(graph: GraphBuilder, label: JoinKind, options: PartitionOptions | undefined) {
  const partitions = partitionsOf(graph, label, options);
  const mayLookUp = options?.numPartitions === undefined && (label === 'join' || label === 'leftOuterJoin');
  const side = (parent: Dataset): Exchange => ({ by: 'group', label, parent, partitions });
  return (left: Dataset, right: Dataset): Dataset =>
    mayLookUp && isStatic(right)
      ? narrow(left, { op: 'lookup', label, table: right, keepUnmatched: label === 'leftOuterJoin' })
      : shuffled(label, side(left), side(right));
}
