import { sliceBounds } from '../plan/dataset.ts';
import type { Source } from '../contract/source.ts';
import { copyPlainParts } from '../storage/copy.ts';

type Split = [batch: number, from: number, to: number];

/** Gives `batches[i]` at the time of batch `i + 1` after `start`. Its "bytes" are its records. */
export function scriptedSource<T>(batches: readonly (readonly T[])[], start = 0): Source<T, null, Split> {
  return {
    name: 'input',
    identity: 'given batches',
    async cut({ time, batchInterval, partitions }) {
      const batch = time / batchInterval - Math.floor(start / batchInterval) - 1;
      const splits = Array.from({ length: partitions }, (_, partition) => {
        const [from, to] = sliceBounds(batches[batch]?.length ?? 0, partition, partitions);
        return { split: [batch, from, to] satisfies Split as Split, bytes: to - from };
      });
      return { cursor: null, splits };
    },
    async read([batch, from, to], context) {
      let index = from;
      context.locate(() => `${context.sourceId}, batch ${batch}, record ${index}`);
      for (; index < to; index++) context.emit(copyPlainParts(batches[batch]![index]!));
    },
  };
}
