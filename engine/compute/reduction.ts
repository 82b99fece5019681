/**
 * Reduces by key under 'dead-letter'. A reducer has two arguments, and either may be what makes it throw. So each value
 * carries a count of the records in it, and only a value of one record is ever set aside: if it also fails with itself,
 * or if more records agree with each other than with it. Otherwise the batch halts.
 */
import type { Callback, Combiner } from '../plan/dataset.ts';
import { type KeyId, keyId } from '../storage/keys.ts';
import { copyPlainParts, copyRecord, copyValue } from '../storage/copy.ts';
import { KeyTable } from './key-table.ts';
import { naming, type RecordErrors, refusePromise, type Suspect } from './record-errors.ts';
import { type Fault, SafeFold, type Thrown, thrownBy } from './safe-fold.ts';

const MAX_KEPT_INPUTS = 100_000;

export class Reduction {
  readonly table = new KeyTable();
  /** By slot. */
  readonly counts: number[] = [];
  readonly #label: string;
  readonly #merge: Callback;
  readonly #shown: Callback;
  readonly #create: Callback;
  readonly #errors: RecordErrors;
  readonly #fold: SafeFold<unknown>;
  /** By slot: records that fail only with their key's value, and that value's count at the last of them. */
  readonly #doubts = new Map<number, { suspects: Suspect[]; count: number }>();

  /** It is given records on the map side, and their partial results on the reduce side. */
  constructor(
    label: string,
    { create, add, merge, shown = (value) => value }: Combiner,
    errors: RecordErrors,
    side: 'map' | 'reduce',
  ) {
    const fn = side === 'map' ? add : merge;
    const apply = (value: unknown, input: unknown) => {
      const next = fn(value, input);
      refusePromise(label, next);
      return next;
    };
    this.#label = label;
    this.#merge = merge;
    this.#shown = shown;
    this.#errors = errors;
    this.#create =
      side === 'map' ? (input) => copyRecord(create ? create(copyPlainParts(input)) : input) : (input) => input;
    this.#fold = new SafeFold({
      apply,
      replay: (value, input) => naming(label, () => fn(value, input)),
      alone: (input) => apply(this.#create(copyValue(input)), input),
    });
  }

  add(key: unknown, value: unknown, count = 1): void {
    const { table, counts } = this;
    let id, slot;
    try {
      slot = table.index.find((id = keyId(key)));
      if (slot < 0) table.adopt(id, key, this.#create(value));
    } catch (error) {
      return this.#errors.fail(this.#label, [key, this.#shown(value)], error);
    }
    if (slot < 0) return void counts.push(count);

    const fold = this.#fold;
    table.values[slot] = fold.step(id, table.values[slot], value);
    if (fold.fault) this.#blame(id, slot, [key, value], count, fold.fault);
    else counts[slot]! += count;
    if (fold.kept >= MAX_KEPT_INPUTS) fold.settle();
  }

  /** Adds what `packed` gave. */
  addPairs(pairs: readonly unknown[]): void {
    for (let i = 0; i < pairs.length; i += 2) {
      const packed = pairs[i + 1];
      if (Array.isArray(packed)) this.add(pairs[i], packed[0], packed[1] as number);
      else this.add(pairs[i], packed);
    }
  }

  /** A value with its count, for a shuffle. Where keys are many, most have one record, and travel as they are. */
  packed(slot: number): unknown {
    const [value, count] = [this.table.values[slot], this.counts[slot]];
    return count === 1 && !Array.isArray(value) ? value : [value, count];
  }

  /** Decides on the records in doubt. Call it before the table is read. */
  settle(): void {
    for (const [slot, { suspects, count }] of this.#doubts) {
      const agreed = this.counts[slot]!;
      const isSound = agreed > count || !this.failsAlone(this.table.values[slot]);
      if (!isSound || suspects.length >= agreed) this.#errors.haltInDoubt(this.#label, suspects[0]!);
      for (const suspect of suspects) this.#errors.setAside(this.#label, suspect);
    }
    this.#doubts.clear();
    this.#fold.settle();
  }

  /**
   * Settles, and sets aside the records that have met no reducer yet and would make it throw, while that can still be
   * done. Some reducers refuse every value together with itself on purpose, as one that checks their order does. So it
   * takes a `TypeError`, or a value that passes: one of these, or of the `others`.
   */
  withoutBadValues(others: readonly unknown[] = []): KeyTable {
    this.settle();
    const { table, counts } = this;
    const faults = table.values.map((value, slot) => (counts[slot] === 1 ? this.failsAlone(value) : undefined));
    const isTelling = () =>
      faults.some((fault) => fault?.error instanceof TypeError) ||
      [...table.values, ...others].some((value) => !this.failsAlone(value));
    if (!faults.some(Boolean) || !isTelling()) return table;

    const fit = new KeyTable();
    for (const [slot, id] of table.index.ids.entries()) {
      const [key, value, fault] = [table.keys[slot], table.values[slot], faults[slot]];
      if (fault) this.#errors.fail(this.#label, [key, this.#shown(value)], fault.error);
      else if (!fit.has(id)) fit.add(id, key, value);
    }
    return fit;
  }

  failsAlone(value: unknown): Thrown | undefined {
    return thrownBy(() => this.#merge(copyValue(value), copyValue(value)));
  }

  #blame(id: KeyId, slot: number, record: [unknown, unknown], count: number, { error, alone }: Fault): void {
    const { table, counts } = this;
    const suspect = this.#errors.suspect(this.#label, [record[0], this.#shown(record[1])], error);
    if (count === 1 && alone) return this.#errors.setAside(this.#label, suspect);

    if (counts[slot] === 1 && (this.failsAlone(table.values[slot]) || (count > 1 && !alone))) {
      this.#errors.setAside(this.#label, { record: [record[0], this.#shown(table.values[slot])], error });
      table.values[slot] = this.#create(record[1]);
      counts[slot] = count;
      return this.#fold.forget(id);
    }
    if (count > 1) this.#errors.haltInDoubt(this.#label, suspect);
    const { suspects = [] } = this.#doubts.get(slot) ?? {};
    suspects.push(suspect);
    this.#doubts.set(slot, { suspects, count: counts[slot]! });
  }
}
