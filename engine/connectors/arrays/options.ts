import type { DStream } from '../../api/dstream.ts';
import type { GraphBuilder } from '../../api/graph-builder.ts';
import { RDD } from '../../api/rdd.ts';
import { sourceStream } from '../../api/sources.ts';
import type { IdOptions } from '../../api/types.ts';
import { checkIterable, checkOptions, refuse } from '../../contract/checks.ts';
import type { Source } from '../../contract/source.ts';
import { type QueueItem, ArraySource } from './source.ts';

/** The options of `queueStream`. */
export interface QueueStreamOptions extends IdOptions {
  /** Take one item for each batch (the default), or all that wait. */
  oneAtATime?: boolean;
}

export function queueStream<T>(
  graph: GraphBuilder,
  queue: (Iterable<T> | RDD<T>)[],
  options?: QueueStreamOptions,
): DStream<T> {
  if (!Array.isArray(queue)) refuse('The queue of queueStream', 'an array of batches', queue);
  const { id, oneAtATime = true } = checkOptions('queueStream', options, ['oneAtATime', 'id']);
  // An item is read more than once, and an iterator can be read only once.
  const opened = new WeakMap<object, QueueItem>();
  const open = (item: Iterable<T> | RDD<T>): QueueItem => {
    if (item instanceof RDD) {
      const { dataset } = item;
      return dataset.kind === 'literal'
        ? dataset
        : refuse('An RDD in the queue of queueStream', 'straight from parallelize', item);
    }
    if (Array.isArray(item)) return { records: item };
    if (!opened.has(item)) {
      const records = checkIterable('Each item in the queue of queueStream', item);
      opened.set(item, { records });
    }
    return opened.get(item)!;
  };
  for (const item of queue) open(item);
  return sourceStream(graph, new ArraySource(queue, open, oneAtATime) as Source<T>, id);
}
