/**
 * What went wrong, sorted by what to do about it.
 *
 * - `usage`: the program or the command is wrong. Fix it.
 * - `callback`: a callback threw, or gave a value that cannot be stored. Fix it; the batch runs again.
 * - `input`: a source's input cannot be read as promised. Restore it, or choose to skip it.
 * - `storage`: stored data is damaged, too new or cannot be written. Nothing is changed until that is fixed.
 * - `transient`: a service is busy or out of reach. It is tried again.
 */
export type ErrorKind = 'usage' | 'callback' | 'input' | 'storage' | 'transient';

/** Every error that Millrace raises itself. The message gives the cause, then the remedy. */
export class MillraceError extends Error {
  override readonly name: string = 'MillraceError';
  /** What to do about it. */
  readonly kind: ErrorKind;

  constructor(kind: ErrorKind, message: string, options?: { cause?: unknown }) {
    super(message, options);
    this.kind = kind;
  }
}

/** Input that a stored plan names is gone or has changed, so reading it again cannot help. */
export class InputLostError extends MillraceError {
  readonly sourceId: string;

  constructor(sourceId: string, message: string, options?: { cause?: unknown }) {
    super('input', message, options);
    this.sourceId = sourceId;
  }
}

/** A task ran out of memory or time, so the same task would most likely do so again. */
export class ExhaustedError extends MillraceError {
  /** The message's first sentence. */
  readonly finding: string;

  /** `more` is how to allow a task more, as in "raise its timeout". */
  constructor(finding: string, more: string) {
    super(
      'callback',
      `${finding} Lower \`maxBatchBytes\`, which cuts the batch in hand smaller too; raise \`partitions\`, which divides ` +
        `its shuffles and all input but Kafka's; or ${more}. Nothing is lost.`,
    );
    this.finding = finding;
  }
}

/** An error that says the program is wrong. Give the cause, then the remedy. */
export function usageError(message: string): MillraceError {
  return new MillraceError('usage', message);
}

export function isTransient(error: unknown): boolean {
  return error instanceof MillraceError && error.kind === 'transient';
}

/** The message of whatever was thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** An error as it crosses from a task to the scheduler, and as the head keeps it. */
export interface ErrorReport {
  /** Absent when the error is not one of ours. */
  kind?: ErrorKind;
  message: string;
  /** The stack of the innermost cause, which is the one that points into the user's code. */
  stack?: string;
  lostSourceId?: string;
  isExhausted?: boolean;
}

/** A callback may throw a message of any length, and the head must stay small. */
const MAX_REPORT_CHARACTERS = 4000;

export function toReport(error: unknown): ErrorReport {
  let origin = error;
  for (let depth = 0; depth < 10 && origin instanceof Error && origin.cause instanceof Error; depth++) {
    origin = origin.cause;
  }
  return {
    message: messageOf(error).slice(0, MAX_REPORT_CHARACTERS),
    ...(error instanceof MillraceError && { kind: error.kind }),
    ...(error instanceof InputLostError && { lostSourceId: error.sourceId }),
    ...(error instanceof ExhaustedError && { isExhausted: true }),
    ...(origin instanceof Error &&
      !(origin instanceof MillraceError) && { stack: origin.stack?.slice(0, MAX_REPORT_CHARACTERS) }),
  };
}

export function fromReport({ kind, message, stack, lostSourceId }: ErrorReport): Error {
  const options = stack === undefined ? {} : { cause: Object.assign(new Error(message), { stack }) };
  if (lostSourceId !== undefined) return new InputLostError(lostSourceId, message, options);
  return kind ? new MillraceError(kind, message, options) : new Error(message, options);
}
