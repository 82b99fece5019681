/**
 * A dead letter has its record as it came, even if the callback changed it before it threw. Copying every record would
 * slow every pipeline, so a long task stops copying after its first records. If a callback then throws, the task begins
 * again, and this process copies for that callback from then on.
 */
import { MillraceError } from '../errors.ts';
import type { Callback, Push } from '../plan/dataset.ts';
import { copyPlainParts } from '../storage/copy.ts';
import type { Job } from './job.ts';
import type { RecordErrors } from './record-errors.ts';

export type StepErrors = Pick<RecordErrors, 'fail' | 'isPair'>;

export class OriginalLostError extends MillraceError {
  constructor() {
    super('transient', 'A callback threw on a record that had not been copied, so the task must begin again.');
  }
}

export function keepingOriginals(job: Job, fn: Callback, open: (errors: StepErrors) => Push): Push {
  const { errors, host } = job;
  if (!errors.setsAside) return open(errors);
  // By its text, since a `transform` makes its callbacks anew for each batch.
  const source = fn.toString();
  const hasThrown = host.throwingCallbacks.has(source);
  let original: unknown;
  const push = open({
    isPair: (label, record) => errors.isPair(label, record),
    fail(label, record, error) {
      const suspect = errors.suspect(label, original ?? record, error);
      if (typeof record === 'object' && record !== null) {
        host.throwingCallbacks.add(source);
        if (original === undefined) throw new OriginalLostError();
      }
      errors.setAside(label, suspect);
    },
  });
  return (record) => {
    original = typeof record === 'object' && (hasThrown || job.copiesLeft-- > 0) ? copyOf(record) : undefined;
    push(record);
  };
}

/** A getter or a class's `encode` may throw, which is no reason for this operator to. */
function copyOf(record: unknown): unknown {
  try {
    return copyPlainParts(record);
  } catch {
    return record;
  }
}
