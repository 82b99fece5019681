/** What happens to a record that cannot be parsed, or that makes a callback throw. */
import { inspect } from 'node:util';
import { MillraceError, messageOf, usageError } from '../errors.ts';
import { deepJsonText } from '../formats/deep-json.ts';
import { toJsonText } from '../formats/json-text.ts';
import { TooDeepError, UnstorableError } from '../storage/values.ts';

/** One line of a dead-letter file. */
export interface DeadLetter {
  format: 1;
  time: number;
  operator: string;
  /** Where in its source the record came from. After a shuffle that is no longer known. */
  position?: string;
  error: string;
  /** The record; or its printed form, if JSON cannot hold it. */
  record: unknown;
}

/** A record on which a callback threw. */
export interface Suspect {
  record: unknown;
  error: unknown;
  position?: string;
}

const SHOWN_CHARACTERS = 300;
/** A state that refuses this many records in a row, each of them good by itself, is more likely at fault than they. */
const TOO_MANY_REFUSALS = 3;

export class RecordErrors {
  /** Set by the source that is being read. */
  position: (() => string) | undefined;
  /** Whether a bad record is set aside. Otherwise the first one halts the batch. */
  readonly setsAside: boolean;
  readonly #time: number;
  readonly #keep: ((letter: DeadLetter) => void) | undefined;

  /** An action has nowhere to `keep` records, and needs nowhere. */
  constructor(time: number, setsAside = false, keep?: (letter: DeadLetter) => void) {
    this.#time = time;
    this.setsAside = setsAside;
    this.#keep = keep;
  }

  /** For a record that is surely at fault. */
  fail(operator: string, record: unknown, error: unknown): void {
    this.setAside(operator, this.suspect(operator, record, error));
  }

  /** Notes where the record came from, for a later decision. An error that no record can be blamed for is thrown. */
  suspect(operator: string, record: unknown, error: unknown): Suspect {
    const suspect = { record, error, position: this.position?.() };
    return isProgramAtFault(error) ? this.halt(operator, suspect) : suspect;
  }

  /** Without the policy, it halts. */
  setAside(operator: string, suspect: Suspect): void {
    if (!this.setsAside) this.halt(operator, suspect);
    this.leaveOut(operator, suspect.record, messageOf(suspect.error), suspect.position);
  }

  /** Sets aside, under either policy, a record that its time rules out. */
  leaveOut(operator: string, record: unknown, error: string, position = this.position?.()): void {
    this.#keep!({ format: 1, time: this.#time, operator, position, error, record: writable(record) });
  }

  /**
   * Decides on records that pass by themselves, and that a key's state has refused with none taken since. A callback
   * that throws on purpose is taken at its word for a few. A `TypeError` is what a spoilt state would give.
   */
  judgeAgainstState(operator: string, suspects: readonly Suspect[]): void {
    const isInDoubt = suspects.length >= TOO_MANY_REFUSALS || suspects.some(({ error }) => error instanceof TypeError);
    if (isInDoubt) this.haltInDoubt(operator, suspects[0]!);
    for (const suspect of suspects) this.setAside(operator, suspect);
  }

  halt(operator: string, { record, error, position }: Suspect): never {
    const policy = isProgramAtFault(error) ? '' : ", or set onRecordError: 'dead-letter' to go on without the record";
    const remedy = `Fix the code or the input, and run again${policy}.`;
    this.#throw(`${operator} failed on the record ${abridged(record)}${from(position)}`, error, remedy);
  }

  haltInDoubt(operator: string, { record, error, position }: Suspect): never {
    this.#throw(
      `${operator} failed on ${abridged(record)}${from(position)}, together with what the key had before`,
      error,
      'Either may be at fault, so nothing can be set aside. Check each record in a map before this operator, and throw ' +
        'there. If a bad value is already in a window or state, also make the callback accept it.',
    );
  }

  haltWithNoRecord(operator: string, key: unknown, error: unknown): never {
    const remedy = "No record is at fault, and the key's state is kept. Fix the callback, and run again.";
    this.#throw(`${operator} failed on the key ${abridged(key)}`, error, remedy);
  }

  #throw(failure: string, error: unknown, remedy: string): never {
    if (error instanceof MillraceError && error.kind !== 'input') throw error;
    const message = `${failure}: ${messageOf(error)}\nNothing of batch ${this.#time} was committed. ${remedy}`;
    throw new MillraceError('callback', message, { cause: error });
  }

  /** Wraps the last step that a record takes, from which no later operator's error can come. */
  guard(operator: string, write: (record: unknown) => unknown): (record: unknown) => void {
    return (record) => {
      try {
        write(record);
      } catch (error) {
        this.fail(operator, record, error);
      }
    };
  }

  /** Whether the record is a pair. If not, it has been dealt with. */
  isPair(operator: string, record: unknown): record is [unknown, unknown] {
    if (Array.isArray(record) && record.length === 2) return true;
    this.fail(operator, record, new TypeError('it is not a [key, value] pair'));
    return false;
  }
}

/** A value of a type that cannot be stored is a mistake in the program, and would send every record the same way. */
function isProgramAtFault(error: unknown): boolean {
  if (error instanceof MillraceError) return error.kind !== 'input';
  return error instanceof UnstorableError && !(error instanceof TooDeepError);
}

const from = (position: string | undefined) => (position ? ` from ${position}` : '');

/** For a failure that belongs to no one record, and so always halts. */
export function operatorError(operator: string, error: unknown): MillraceError {
  if (error instanceof MillraceError) return error;
  return new MillraceError('callback', `${operator} failed: ${messageOf(error)}`, { cause: error });
}

export function naming<R>(operator: string, work: () => R): R {
  try {
    return work();
  } catch (error) {
    throw operatorError(operator, error);
  }
}

/** A promise where a value is needed is a mistake in the program, so no policy passes over it. */
export function refusePromise(operator: string, result: unknown): void {
  if (typeof result !== 'object' || !(result instanceof Promise)) return;
  result.catch(() => {});
  throw usageError(
    `The callback of ${operator} returned a promise, and must be synchronous. ` +
      'Do async work in mapAsync, foreachPartition or foreachRDD.',
  );
}

export function abridged(record: unknown): string {
  const text = inspect(record, { breakLength: Infinity, maxStringLength: SHOWN_CHARACTERS, maxArrayLength: 20 });
  return text.length > 2 * SHOWN_CHARACTERS ? `${text.slice(0, 2 * SHOWN_CHARACTERS)}…` : text;
}

function writable(record: unknown): unknown {
  try {
    toJsonText({ record });
    return record;
  } catch {
    const text = deepJsonText(record);
    if (text !== undefined) return text;
    return inspect(record, { depth: null, maxStringLength: null, maxArrayLength: null, breakLength: Infinity });
  }
}
