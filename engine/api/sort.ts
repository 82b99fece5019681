/** A stable sort across partitions. Samples of the keys set the bounds of each partition's range. */
import { checkFlag, checkOptions, checkPartitions, checkSynchronous } from '../contract/checks.ts';
import { type Dataset, type Exchange, shuffled } from '../plan/dataset.ts';
import { copyRecord } from '../storage/copy.ts';
import { chain, mapPartitions, type Operator, perRecord, values } from './operators.ts';
import { type Compare, naturalOrder, sortable } from './order.ts';
import type { PartitionOptions, SortOptions } from './types.ts';

type Keyed = [key: unknown, record: unknown];

const SAMPLES_PER_RANGE = 20;

/** `order` is Spark's `ascending` argument, or all the options. */
export function sortBy(
  label: string,
  keyOf: unknown,
  order?: boolean | SortOptions,
  options?: PartitionOptions,
): Operator {
  const given =
    typeof order === 'object' ? order : { ascending: order, ...checkOptions(label, options, ['numPartitions']) };
  const { ascending = true, numPartitions } = checkOptions(label, given, ['ascending', 'numPartitions']);
  checkFlag(`ascending of ${label}`, ascending);
  if (numPartitions !== undefined) checkPartitions(`numPartitions of ${label}`, numPartitions);
  const compare: Compare = ascending ? naturalOrder : (a, b) => naturalOrder(b, a);
  const key = checkSynchronous(label, keyOf);

  // A record that cannot be sorted or shuffled fails here, once, and as the user knows it.
  const withKeys = perRecord('map', (record: unknown) => copyRecord([sortable(key(record)), record]), label);
  const sortEach = mapPartitions(label, (pairs: Keyed[]) => pairs.sort((a, b) => compare(a[0], b[0])), { quiet: true });
  const intoRanges: Operator = (parent) => {
    const partitions = numPartitions ?? Math.max(parent.partitions, 1);
    if (partitions === 1) return shuffled('records', { by: 'turns', label, parent, partitions });
    return shuffled('records', {
      by: 'address',
      label,
      parent: addressed(label, parent, compare, partitions),
      partitions,
    });
  };
  return chain(withKeys, intoRanges, sortEach, values(label));
}

/** Each record as `[range, record]`. Every task gets all the samples, so all agree. */
function addressed(label: string, parent: Dataset, compare: Compare, ranges: number): Dataset {
  const { partitions } = parent;
  const sample = (pairs: Keyed[]) => {
    const step = Math.ceil(pairs.length / (SAMPLES_PER_RANGE * Math.ceil(ranges / partitions)));
    return pairs.filter((_, i) => i % step === 0).map(([key]) => [key]);
  };
  const prepare = (samples: unknown[]) => {
    const sorted = (samples as [key: unknown][]).sort((a, b) => compare(a[0], b[0]));
    const bound = (range: number) => sorted[Math.floor((range * sorted.length) / ranges)]![0];
    return (pair: unknown) => {
      let [low, high] = [0, ranges - 1];
      while (low < high) {
        const middle = Math.ceil((low + high) / 2);
        if (compare((pair as Keyed)[0], bound(middle)) >= 0) low = middle;
        else high = middle - 1;
      }
      return [low, pair];
    };
  };
  const inputs: Exchange[] = [
    { by: 'all', label, parent: mapPartitions(label, sample, { quiet: true })(parent), partitions },
    { by: 'same', label, parent, partitions },
  ];
  return { kind: 'broadcast', label, partitions, inputs, prepare };
}
