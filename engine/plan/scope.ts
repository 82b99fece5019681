/** What a callback may do depends on where it runs: `slice` and actions find that out here. */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Consumer, Dataset } from './dataset.ts';
import type { StreamNode } from './stream-node.ts';

export interface Scope {
  /** A stream's batches between two times, oldest first. */
  slice(stream: StreamNode, from: number, to: number): Dataset[];
  /** Absent inside `transform`, which only describes work. */
  runAction?: <R>(action: (visit: Visit) => Promise<R>) => Promise<R>;
}

/** Computes a data set, and hands each partition to the consumer opened for it. */
export type Visit = (dataset: Dataset, open: (partition: number) => Consumer) => Promise<void>;

const effects = new AsyncLocalStorage<Scope>();
// `transform` is synchronous, so it can do without async tracking, which slows every promise once it is in use.
let describing: Scope | undefined;

export function whileDescribing<R>(scope: Scope, work: () => R): R {
  const outer = describing;
  describing = scope;
  try {
    return work();
  } finally {
    describing = outer;
  }
}

export function withEffects<R>(scope: Scope, work: () => R): R {
  return effects.run(scope, work);
}

export function currentScope(): Scope | undefined {
  return describing ?? effects.getStore();
}
