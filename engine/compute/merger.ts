import type { Callback } from '../plan/dataset.ts';
import { keyId } from '../storage/keys.ts';
import { refusePromise } from './record-errors.ts';
import { KeyTable } from './key-table.ts';

/** Merges partial results into tables with the user's function, older on the left. */
export class Merger {
  readonly #label: string;
  readonly #merge: Callback;
  readonly #halt: (pair: unknown, error: unknown) => never;

  constructor(label: string, merge: Callback, halt: (pair: unknown, error: unknown) => never) {
    this.#label = label;
    this.#merge = merge;
    this.#halt = halt;
  }

  add(table: KeyTable, key: unknown, value: unknown): void {
    const id = keyId(key);
    const slot = table.index.find(id);
    if (slot < 0) table.add(id, key, value);
    else table.values[slot] = this.apply(key, table.values[slot], value);
  }

  addPairs(table: KeyTable, pairs: readonly unknown[]): void {
    for (let i = 0; i < pairs.length; i += 2) this.add(table, pairs[i], pairs[i + 1]);
  }

  apply(key: unknown, older: unknown, newer: unknown): unknown {
    try {
      const merged = this.#merge(older, newer);
      refusePromise(this.#label, merged);
      return merged;
    } catch (error) {
      return this.#halt([key, newer], error);
    }
  }
}
