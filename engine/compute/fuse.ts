/** Joins a stage's operators into one chain of closures. Records are copied only where it branches. */
import { type Consumer, type Dataset, labelOf } from '../plan/dataset.ts';
import type { Edge } from '../plan/stages.ts';
import { copyValue } from '../storage/copy.ts';
import type { Job } from './job.ts';
import { openStep } from './steps.ts';
import { onlyReads, openTerminal } from './terminals.ts';

const isSide = (edge: Edge) => 'child' in edge && edge.child.kind === 'side';
const isReader = (edge: Edge) => 'terminal' in edge && onlyReads(edge.terminal);

function open(edge: Edge, partition: number, job: Job): Consumer {
  if ('terminal' in edge) return openTerminal(edge.terminal, partition, job);
  const next = fuse(edge.child, partition + edge.offset, job);
  return edge.child.kind === 'narrow' ? openStep(edge.child.step, next, partition, job) : next;
}

/** The consumer of one partition of a data set. */
export function fuse(dataset: Dataset, partition: number, job: Job): Consumer {
  const edges = job.stages.edges.get(dataset)!.filter((edge) => !isSide(edge));
  if (edges.length === 1) return open(edges[0]!, partition, job);

  const readers = edges.filter(isReader).map((edge) => open(edge, partition, job));
  const owners = edges.filter((edge) => !isReader(edge)).map((edge) => open(edge, partition, job));
  const label = `${labelOf(dataset)}, whose records go to several operators,`;
  return {
    push(record) {
      for (const reader of readers) reader.push(record);
      // The last takes the original, after the others' copies have been made from it.
      for (let i = 0; i < owners.length - 1; i++) {
        let copy;
        try {
          copy = copyValue(record);
        } catch (error) {
          return job.errors.fail(label, record, error);
        }
        owners[i]!.push(copy);
      }
      owners.at(-1)?.push(record);
    },
    async end() {
      for (const consumer of [...readers, ...owners]) await consumer.end();
    },
  };
}

/** The consumer of a stateful root's side output, if anything reads it. */
export function fuseSide(dataset: Dataset, partition: number, job: Job): Consumer | undefined {
  const edge = job.stages.edges.get(dataset)!.find(isSide);
  return edge && open(edge, partition, job);
}
