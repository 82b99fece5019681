/** Decides whether a restore would destroy anything. A new stack has run by itself since its deploy, so it is never empty. */
import { MillraceError, usageError } from '../errors.ts';
import { readHistory } from '../inspect/history.ts';
import type { Pipeline } from '../plan/graph.ts';
import { type Contents, readContents } from '../scheduler/ledger.ts';
import { hasInput } from '../scheduler/open-batch.ts';
import { checkNeverRan, type TaggedHead } from '../storage/head.ts';
import { storeBytes } from '../storage/manifest-blobs.ts';
import type { Ports } from '../storage/ports.ts';
import type { Head } from '../storage/records.ts';
import { WarmCache } from '../storage/warm-cache.ts';
import { queueFedIds } from './commit.ts';

/** With `replace`, all may go that can be made again from the input. */
export async function checkNothingOverwritten(
  pipeline: Pipeline,
  ports: Ports,
  { head, tag }: TaggedHead,
  replace: boolean,
) {
  let contents: Contents;
  try {
    if (tag === undefined) await checkNeverRan(ports);
    contents = await readContents({ ports, cache: new WarmCache(0) }, head);
  } catch (error) {
    if (!(error instanceof MillraceError) || error.kind !== 'storage') throw error;
    // Damage is what a backup is for.
    if (replace) return;
    error.message += ' To restore over what is left here, add --replace.';
    throw error;
  }

  const refusal = `Nothing was restored: "${pipeline.name}" has`;
  const consumed = queueFedIds(pipeline).find((id) => hasTakenMessages(contents, id));
  if (consumed !== undefined) {
    throw usageError(
      `${refusal} taken messages from the queue of "${consumed}" here, and a restore would lose them. Restore into a new ` +
        'data directory or stack, before anything is sent to it. Or give those messages up: pause the pipeline, discard ' +
        'that source with `millrace state drop`, and restore with --replace.',
    );
  }
  if (replace || !(await hasOwnData(ports, head, contents))) return;
  throw usageError(
    `${refusal} data of its own here. Restore into an empty data directory or a new stack. If it has only begun on ` +
      'input that is still there to be read, add --replace: its state is discarded, and the files it has published stay.',
  );
}

function hasTakenMessages({ manifest, plan }: Contents, id: string): boolean {
  const position = plan?.inputs.get(id)?.next ?? manifest.sources.get(id);
  return ((position?.cursor as { cuts?: number } | undefined)?.cuts ?? 0) > 0;
}

async function hasOwnData(ports: Ports, head: Head, { manifest, plan, unpublished }: Contents): Promise<boolean> {
  if (plan && hasInput(plan)) return true;
  const history = await readHistory(ports.table, head);
  if (history.some(({ records, deadLetters }) => records + deadLetters > 0)) return true;
  // Then any state came from the code alone, as an initial state does.
  if (history.length === head.batch) return false;
  return (
    head.rates.size > 0 ||
    unpublished !== undefined ||
    [...manifest.stores.values()].some((store) => storeBytes(store) > 0) ||
    [...manifest.sources.values()].some(({ memory, tree, carried }) => memory.length > 0 || tree || carried)
  );
}
