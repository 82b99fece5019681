/** Sees a committed batch's outputs out: files to their final names, and records to their sinks. */
import { stagedBlobs } from '../storage/manifest-blobs.ts';
import { deadLetterFolder } from '../storage/names.ts';
import type { BatchInfo, Delivery, Publication, Unpublished } from '../storage/records.ts';
import { deliverRound } from './deliver.ts';
import type { Ledger } from './ledger.ts';
import { publish } from './publish.ts';
import type { Runtime, TickOptions } from './runtime.ts';

interface PublishOptions extends TickOptions {
  /** The last write gives the lease up. */
  release: boolean;
  /** Given by the tick that committed the batch. Records that sinks reject are added to its dead letters. */
  info?: BatchInfo;
}

/** Says whether all is out, as it is unless the deadline has passed. */
export async function finishPublishing(runtime: Runtime, ledger: Ledger, options: PublishOptions): Promise<boolean> {
  const { unpublished } = ledger.contents;
  if (!unpublished) return true;
  const files = unpublished.every(isPublication) ? unpublished : await deliverAll(runtime, ledger, options);
  if (!files) return false;
  await publish(runtime, ledger.head.time!, files);

  const { info, release } = options;
  const { rejected } = ledger.head;
  await ledger.write(
    { unpublished: undefined, failure: undefined, rejected: info ? undefined : rejected },
    { release },
  );
  if (info) info.deadLetters += rejected ?? 0;
  return true;
}

const isDelivery = (output: Unpublished): output is Delivery => 'sinkId' in output;
const isPublication = (output: Unpublished): output is Publication => !isDelivery(output);

/** Gives what is left to publish, which is the dead letters: they wait, since sinks may add to them. */
async function deliverAll(
  runtime: Runtime,
  ledger: Ledger,
  options: PublishOptions,
): Promise<Publication[] | undefined> {
  const { ports } = runtime;
  const { deadline = Infinity, abandon } = options;
  const time = ledger.head.time!;
  const outputs = ledger.contents.unpublished!;
  const folder = `${deadLetterFolder(ports)}${time}/`;
  const publications = outputs.filter(isPublication);
  const files = publications.filter((each) => each.folder !== folder);
  let letters = publications.find((each) => each.folder === folder) ?? { folder, extension: '', parts: [] };
  let left = outputs.filter(isDelivery);

  await publish(runtime, time, files);
  ledger.replaced.push(...stagedBlobs(outputs));
  // The first round runs however late it is. It is short, and most batches need no other.
  for (let rounds = 0; left.length > 0; rounds++) {
    if (rounds > 0 && ports.clock.now() >= deadline) return undefined;
    const round = await deliverRound(runtime, ledger.lease, left, abandon);
    ledger.replaced.push(...round.blobs);
    left = round.left;
    letters = { ...letters, parts: [...letters.parts, ...round.deadLetters] };
    const unpublished = [...left, ...(letters.parts.length > 0 ? [letters] : [])];
    // Dead letters are stored with the progress that made them, so each is published once. With nothing left at all,
    // the caller's last write says so.
    if (unpublished.length > 0 && (round.hasAdvanced || files.length > 0)) {
      await ledger.write({ unpublished, rejected: (ledger.head.rejected ?? 0) + round.rejected || undefined });
    }
    if (round.errors.length > 0) throw round.errors[0];
  }
  return letters.parts.length > 0 ? [letters] : [];
}
