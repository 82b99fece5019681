/** Anyone may write a source, and a cut that is stored wrong can lose input in silence. */
import type { Cut, Source } from '../contract/source.ts';
import { usageError } from '../errors.ts';
import { NO_CLASSES, withClasses } from '../storage/classes.ts';
import { OR_A_CLASS, toJsonForm, UnstorableError } from '../storage/values.ts';

export function checkCut(id: string, { name }: Source, cut: Cut<unknown, unknown> | undefined): void {
  const refusal = (field: string, fault: string) =>
    usageError(`Source "${id}" (${name}) gave a cut with a wrong \`${field}\`: ${fault}. Fix its cut().`);
  const checkStorable = (field: string, value: unknown) => {
    try {
      // Tools read the head with none of the pipeline's code.
      withClasses(NO_CLASSES, () => toJsonForm(value));
    } catch (error) {
      throw error instanceof UnstorableError ? refusal(field, error.message.replace(OR_A_CLASS, '')) : error;
    }
  };

  if (!Array.isArray(cut?.splits)) throw refusal('splits', 'it must be an array, which is empty if there is no input');
  for (const [i, entry] of cut.splits.entries()) {
    if (!Number.isFinite(entry?.bytes) || entry.bytes < 0) {
      throw refusal(
        `splits[${i}].bytes`,
        'it must be a number, about the size of the split, and 0 only if that is empty',
      );
    }
    checkStorable(`splits[${i}].split`, entry.split);
  }
  for (const field of ['cursor', 'details', 'backlog', 'waiting'] as const) checkStorable(field, cut[field]);
}
