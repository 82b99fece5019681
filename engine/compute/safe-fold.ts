/**
 * Folds records into a value for each key, so that a call which throws leaves no mark, even if it had changed its
 * arguments in place. The input and a small value are copied before each call. A large one is copied once, and after a failure the calls since
 * then are made again on the copy.
 */
import { messageOf } from '../errors.ts';
import type { KeyId } from '../storage/keys.ts';
import { copyPlainParts, isSmall } from '../storage/copy.ts';

export interface Fold<Input> {
  /** Gives the key's next value. */
  apply(value: unknown, input: Input): unknown;
  /** As `apply`, for a call that has been made before. */
  replay(value: unknown, input: Input): unknown;
  /** Tries the input with none of the key's other records. */
  alone(input: Input): unknown;
}

export interface Thrown {
  error: unknown;
}

export interface Fault extends Thrown {
  /** What the input throws by itself, if anything. */
  alone: Thrown | undefined;
}

interface Journal<Input> {
  base: unknown;
  inputs: Input[];
  /** What a bad input of this key threw, by itself too. */
  knownFault?: string;
  /** A good input has passed by itself, so failing by itself does tell of a bad one. */
  isTelling?: boolean;
}

export function thrownBy(work: () => unknown): Thrown | undefined {
  try {
    work();
    return undefined;
  } catch (error) {
    return { error };
  }
}

export class SafeFold<Input> {
  /** Set by a `step` that failed, and cleared by one that did not. */
  fault: Fault | undefined;
  /** How many inputs are kept, to be made again. */
  kept = 0;
  readonly #fold: Fold<Input>;
  readonly #journals = new Map<KeyId, Journal<Input>>();

  constructor(fold: Fold<Input>) {
    this.#fold = fold;
  }

  /** Gives the next value; or, with `fault` set, the value as it was. */
  step(id: KeyId, value: unknown, input: Input): unknown {
    this.fault = undefined;
    let journal = this.#journals.size > 0 ? this.#journals.get(id) : undefined;
    if (!journal && typeof value === 'object' && !isSmall(value)) {
      this.#journals.set(id, (journal = { base: copyPlainParts(value), inputs: [] }));
    }
    if (journal) return this.#stepLarge(journal, value, input);
    const before = typeof value === 'object' ? copyPlainParts(value) : value;
    try {
      return this.#fold.apply(value, copyPlainParts(input));
    } catch (error) {
      this.fault = { error, alone: this.#alone(input) };
      return before;
    }
  }

  /** No call made so far will be made again. */
  settle(): void {
    this.#journals.clear();
    this.kept = 0;
  }

  /** For a key whose value the caller has replaced. */
  forget(id: KeyId): void {
    this.#journals.delete(id);
  }

  #stepLarge(journal: Journal<Input>, value: unknown, input: Input): unknown {
    // Going back costs the value's size, so a fault that has been seen is looked for before the call.
    if (journal.knownFault !== undefined) {
      const alone = this.#alone(input);
      journal.isTelling ||= !alone;
      if (alone && journal.isTelling && messageOf(alone.error) === journal.knownFault) {
        this.fault = { error: alone.error, alone };
        return value;
      }
    }
    try {
      const next = this.#fold.apply(value, copyPlainParts(input));
      journal.inputs.push(copyPlainParts(input));
      this.kept++;
      return next;
    } catch (error) {
      const alone = this.#alone(input);
      if (alone && messageOf(alone.error) === messageOf(error)) journal.knownFault = messageOf(error);
      const restored = journal.inputs.splice(0).reduce((each, kept) => this.#fold.replay(each, kept), journal.base);
      journal.base = copyPlainParts(restored);
      this.fault = { error, alone };
      return restored;
    }
  }

  #alone(input: Input): Thrown | undefined {
    return thrownBy(() => this.#fold.alone(copyPlainParts(input)));
  }
}
