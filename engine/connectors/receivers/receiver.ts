import { checkIterable } from '../../contract/checks.ts';
import { usageError } from '../../errors.ts';

/** What a running receiver is connected to. */
export interface Supervision {
  readonly isStopped: boolean;
  store(record: unknown): Promise<void>;
  storeBlock(records: Iterable<unknown>): Promise<void>;
  /** Hands input that cannot be read to the batch's policy for bad records. */
  reject(record: unknown, reason: string): Promise<void>;
  restart(message: string, error?: unknown, delay?: number): void;
  stop(message: string, error?: unknown): void;
  reportError(message: string, error?: unknown): void;
}

/** Kept outside the class, so that a subclass may use any name it likes. */
export const supervisions = new WeakMap<object, Supervision>();

function supervisionOf(receiver: object): Supervision {
  const supervision = supervisions.get(receiver);
  if (supervision) return supervision;
  throw usageError('The receiver is not running, so it cannot store records. Store them between onStart and onStop.');
}

/**
 * Brings records in from anywhere. Subclass it, and give an instance to `receiverStream`. A send that fails is tried
 * again while the receiver runs, and for 10 s after it stops. Then an error says how many records may be missing.
 */
export abstract class Receiver<T> {
  /**
   * Starts receiving. It may set up listeners and return, or be async and loop until `isStopped()`. If it throws or
   * rejects, the receiver is restarted.
   */
  abstract onStart(): void | Promise<void>;

  /** Lets go of all that `onStart` opened. It has five seconds, and may still store records. */
  abstract onStop(): void | Promise<void>;

  /**
   * Adds a copy of the record to the block being filled; it is not durable yet. Await the result before reading on: it
   * is held back while the queue is slow or `maxRate` is reached, and never rejects. A record that cannot be stored,
   * such as an instance of a class, is a bad record of its batch, and follows `onRecordError`. The dead letter has its
   * printed form, or past 1 MiB names a `.rejected` file in the block folder, which is yours to delete. `store` throws
   * if 256 MiB are unsent, which ends the receiver.
   */
  store(record: T): Promise<void> {
    return supervisionOf(this).store(record);
  }

  /**
   * Resolves once these records, and all stored before them, are durable. Acknowledge them to their sender then. It
   * ignores `maxRate`. Over 180 KiB they make several blocks, so a kill can leave only the first ones.
   */
  async storeBlock(records: Iterable<T>): Promise<void> {
    await supervisionOf(this).storeBlock(checkIterable('The records of storeBlock', records));
  }

  /**
   * Returns at once. `onStop` is called, then `onStart` after `delay` ms, or by default after a backoff. That is 2 s if
   * the receiver had stored anything, and otherwise 250 ms, doubling up to 5 s.
   */
  restart(message: string, error?: unknown, delay?: number): void {
    supervisions.get(this)?.restart(message, error, delay);
  }

  /** Stops the receiver until its host starts again. What it has stored is still sent, and the pipeline goes on. */
  stop(message: string, error?: unknown): void {
    supervisions.get(this)?.stop(message, error);
  }

  /** Logs the error and tells the listeners. The receiver goes on. */
  reportError(message: string, error?: unknown): void {
    supervisions.get(this)?.reportError(message, error);
  }

  /** True from a stop or a restart until the next `onStart`. */
  isStopped(): boolean {
    return supervisions.get(this)?.isStopped ?? true;
  }
}
