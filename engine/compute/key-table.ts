import type { Callback } from '../plan/dataset.ts';
import { detached, type KeyId, keyId } from '../storage/keys.ts';
import { copyValue } from '../storage/values.ts';
import { type RecordErrors, refusePromise } from './record-errors.ts';

/** Values by key, in order of first sight. They sit in an array so that an update costs one look-up, not two. */
export class KeyTable<V = unknown> {
  readonly slots = new Map<KeyId, number>();
  readonly keys: unknown[] = [];
  readonly values: V[] = [];

  /** Adds a key that it does not have, and that nobody will change. */
  add(id: KeyId, key: unknown, value: V): void {
    this.slots.set(id, this.keys.length);
    this.keys.push(key);
    this.values.push(value);
  }

  /** Adds a key straight from a user's record, which may be changed later or be a slice of the input. */
  adopt(id: KeyId, key: unknown, value: V): void {
    const own = typeof key === 'string' ? detached(key) : copyValue(key);
    this.add(id === key ? (own as KeyId) : id, own, value);
  }

  clear(): void {
    this.slots.clear();
    this.keys.length = this.values.length = 0;
  }
}

/** Merges partial results into tables with the user's function, older on the left. */
export class Merger {
  readonly #label: string;
  readonly #merge: Callback;
  readonly #errors: RecordErrors;

  constructor(label: string, merge: Callback, errors: RecordErrors) {
    this.#label = label;
    this.#merge = merge;
    this.#errors = errors;
  }

  add(table: KeyTable, key: unknown, value: unknown): void {
    const id = keyId(key);
    const slot = table.slots.get(id);
    if (slot === undefined) table.add(id, key, value);
    else table.values[slot] = this.apply(key, table.values[slot], value);
  }

  addPairs(table: KeyTable, pairs: readonly unknown[]): void {
    for (let i = 0; i < pairs.length; i += 2) this.add(table, pairs[i], pairs[i + 1]);
  }

  /** If `newer` is dead-lettered, the result is `older`. */
  apply(key: unknown, older: unknown, newer: unknown): unknown {
    try {
      const merged = this.#merge(older, newer);
      refusePromise(this.#label, merged);
      return merged;
    } catch (error) {
      this.#errors.fail(this.#label, [key, newer], error);
      return older;
    }
  }
}
