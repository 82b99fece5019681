/** Under 'dead-letter', finds which of a key's values made an `updateStateByKey` function throw. */
import { messageOf } from '../errors.ts';
import { copyValue } from '../storage/copy.ts';
import type { RecordErrors, Suspect } from '../compute/record-errors.ts';
import { thrownBy } from '../compute/safe-fold.ts';

type Update = (values: unknown[], state: unknown) => unknown;

/** Sets the bad values aside, and gives the next state without them. It halts if the fault is not theirs. */
export function updateWithoutBad(
  { errors, label, update }: { errors: RecordErrors; label: string; update: Update },
  key: unknown,
  values: unknown[],
  state: unknown,
): unknown {
  const attempt = (some: unknown[], from: unknown) => update(some.map(copyValue), copyValue(from));
  const good: unknown[] = [];
  const doubts: Suspect[] = [];
  const search = (some: unknown[]): void => {
    const thrown = some.length > 0 ? thrownBy(() => attempt(some, state)) : undefined;
    if (!thrown) return some.forEach((value) => good.push(value));
    if (some.length > 1) {
      search(some.slice(0, some.length >> 1));
      return search(some.slice(some.length >> 1));
    }
    const suspect = errors.suspect(label, [key, some[0]], thrown.error);
    const alone = thrownBy(() => attempt(some, attempt(some, undefined)));
    if (alone && messageOf(alone.error) === messageOf(thrown.error)) errors.setAside(label, suspect);
    else doubts.push(suspect);
  };
  search(values);

  if (good.length === 0) errors.judgeAgainstState(label, doubts);
  else for (const suspect of doubts) errors.setAside(label, suspect);
  try {
    return good.length > 0 || state !== undefined ? attempt(good, state) : undefined;
  } catch (error) {
    if (good.length === 0) errors.haltWithNoRecord(`${label}, with no new values,`, key, error);
    return errors.haltInDoubt(label, errors.suspect(label, [key, good], error));
  }
}
