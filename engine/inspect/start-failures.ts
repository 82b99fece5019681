/** Which deployed functions cannot load the pipeline's code. One that can writes nothing, so its work shows that it has. */
import type { ErrorReport } from '../errors.ts';
import { decodeValue } from '../storage/frames.ts';
import { startFailureKey } from '../storage/names.ts';
import type { Table } from '../storage/ports.ts';
import type { Head, HostKind, StartRecord } from '../storage/records.ts';

export interface StartFailure extends ErrorReport {
  function: HostKind;
  at: number;
}

const KINDS: HostKind[] = ['scheduler', 'compute', 'receiver'];
/** The scheduler and the receiver are invoked every minute, so a failure that lasts is recorded again within this. */
const RENEWAL_MS = 150_000;

/** The last failure of each function, however old. */
export async function readStartFailures(table: Table): Promise<StartFailure[]> {
  const failures = await Promise.all(
    KINDS.map(async (kind) => {
      const item = await table.get(startFailureKey(kind));
      if (!item) return [];
      const { at, error } = decodeValue(item.value, `The start record of the ${kind} function`) as StartRecord;
      return error ? [{ ...error, function: kind, at }] : [];
    }),
  );
  return failures.flat();
}

export interface SignsOfWork {
  now: number;
  head: Head;
  paused: boolean;
  committedAt: number | undefined;
}

export function isLasting({ function: kind, at }: StartFailure, { now, head, paused, committedAt }: SignsOfWork) {
  const isRecent = now - at <= RENEWAL_MS;
  if (kind === 'receiver') return isRecent;
  if (committedAt !== undefined && committedAt > at) return false;
  // The scheduler takes a compute function that does not start for one that crashed.
  if (kind === 'compute') return head.failure?.error.kind === 'transient';
  const hasWorked = [head.failure?.at, head.leasedUntil].some((time) => time !== undefined && time > at);
  return !hasWorked && (isRecent || !paused);
}
