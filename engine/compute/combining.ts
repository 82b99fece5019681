/** Combines records by key on the map side, under either policy for bad records. */
import type { Combiner } from '../plan/dataset.ts';
import { keyId } from '../storage/keys.ts';
import { copyRecord } from '../storage/copy.ts';
import { KeyTable } from './key-table.ts';
import type { RecordErrors } from './record-errors.ts';
import { Reduction } from './reduction.ts';

export interface Combining {
  readonly table: KeyTable;
  add(key: unknown, value: unknown): void;
  /** Call it before the table is read. */
  settle(): void;
  /** A value as it crosses a shuffle, for `readCombined`. */
  packed(slot: number): unknown;
  /** Settles, and gives the table without the records that would make the reducer throw once they had been stored. */
  withoutBadValues(): KeyTable;
}

export function openCombining(label: string, combiner: Combiner, errors: RecordErrors): Combining {
  if (errors.setsAside) return new Reduction(label, combiner, errors, 'map');
  const { create, add, shown } = combiner;
  const table = new KeyTable();
  const { index, values } = table;
  return {
    table,
    add(key, value) {
      try {
        const id = keyId(key);
        const slot = index.find(id);
        if (slot >= 0) values[slot] = add(values[slot], value);
        // One object may be the first value of several keys, and a reducer may change what it is given.
        else table.adopt(id, key, create ? create(value) : copyRecord(value));
      } catch (error) {
        errors.fail(label, [key, shown ? shown(value) : value], error);
      }
    },
    settle() {},
    packed: (slot) => values[slot],
    withoutBadValues: () => table,
  };
}
