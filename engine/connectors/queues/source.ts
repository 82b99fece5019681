/** The source behind every receiver and `sqsStream`: it turns what waits in a queue into batches, each record once. */
import type { BlobRef } from '../../storage/blobs.ts';
import { blockFolder } from '../../storage/names.ts';
import type { Ports, Queue } from '../../storage/ports.ts';
import type { Cut, CutContext, ReadContext, Source, SourceContext } from '../../contract/source.ts';
import type { RestoreContext, SourceMemory, SourceNeeds } from '../../contract/source.ts';
import { decoderMaker, type Decoding } from './decoding.ts';
import { crosses, Deduplicator, type Seen } from './duplicates.ts';
import { blockObjectName, isBlockObjectName } from './block-format.ts';
import { loadHeld, saveHeld } from './held-messages.ts';
import { Inbox } from './inbox.ts';
import { HIDE_MS, type HidingQueue } from './poll.ts';
import { BLOCK_HORIZON_MS } from './seen-blocks.ts';
import { amountOf, divide, inOrder, minus, type Slice, sliceOf } from './slices.ts';
import { encodeSplit, partition, readSplit } from './splits.ts';
import type { Transport } from './writer.ts';

export interface BlockCursor extends Seen {
  /** How many cuts have received anything. */
  cuts: number;
  /** Present while messages are held in the memory: how many of their records have been taken. */
  heldTaken?: number;
  /** Present while messages that were hidden for long may still return: the real time until which they may. */
  hiddenUntil?: number;
  /** The real time of the last search for orphaned large blocks. */
  sweptAt?: number;
  /** Present until the first cut after a restore, which may have brought a spool that a warm process does not know of. */
  isRestored?: boolean;
}

export interface BlockSourceOptions extends Pick<Source, 'name' | 'identity' | 'receive'> {
  needs: SourceNeeds;
  /** How long the ids of plain messages are remembered, in drained time. */
  messageHorizon?: number;
  /** Opens a queue other than the source's own. */
  openQueue?: () => Promise<Queue>;
  isFifo?: boolean;
  decoding?: Decoding;
}

type Context = CutContext<BlockCursor>;
type Address = Pick<SourceContext, 'sourceId' | 'ports'>;

const DEFAULT_MESSAGE_HORIZON_MS = 15 * 60 * 1000;
/** The scheduler holds a cut in memory. */
const MAX_CUT_BYTES = 64 * 1024 * 1024;
/** However long the interval, a horizon spans at least this many cuts. */
const CUTS_PER_HORIZON = 10;
/** A drain's batch times run ahead of the clock. */
const DRAIN_STEP_MS = 1000;
/** SQS hides a message no longer, so a later `hiddenUntil` was set by a wrong clock. */
const LONGEST_HIDE_MS = 12 * 60 * 60 * 1000;
/** SQS keeps a message for 14 days at most, in a dead-letter queue too. */
const ORPHAN_AGE_MS = 15 * 24 * 60 * 60 * 1000;

export class BlockSource<T> implements Source<T, BlockCursor, BlobRef> {
  readonly name: string;
  readonly identity: string;
  readonly needs: SourceNeeds;
  readonly receive: Source['receive'];
  readonly decoding: Decoding;
  readonly #openQueue: BlockSourceOptions['openQueue'];
  readonly #messageHorizon: number;
  readonly #inbox: Inbox;
  readonly #decoderFor: ReturnType<typeof decoderMaker>;

  constructor(options: BlockSourceOptions) {
    this.name = options.name;
    this.identity = options.identity;
    this.needs = options.needs;
    this.receive = options.receive;
    this.#openQueue = options.openQueue;
    this.decoding = options.decoding ?? {};
    this.#decoderFor = decoderMaker(this.decoding);
    this.#inbox = new Inbox({
      isDepthRough: options.openQueue !== undefined,
      isFifo: options.isFifo ?? false,
      withDetails: this.decoding.hasMetadata ?? false,
    });
    this.#messageHorizon = options.messageHorizon ?? DEFAULT_MESSAGE_HORIZON_MS;
  }

  async cut(context: Context): Promise<Cut<BlockCursor, BlobRef>> {
    const { ports, budget, batchInterval, draining } = context;
    const last = context.cursor ?? { cuts: 0, drained: 0, producers: [] };
    const queue = await this.#queue(context);
    const limit = { records: budget.records, bytes: Math.min(budget.bytes, MAX_CUT_BYTES) };

    let opening: Promise<SourceMemory> | undefined;
    const memory = () => (opening ??= context.memory());

    if (last.isRestored) this.#inbox.lookAtSpool();
    const held = await loadHeld(memory, last.heldTaken);
    const delivery = await this.#inbox.receive(
      context,
      queue,
      minus(limit, amountOf(held)),
      `${last.cuts} ${last.drained}`,
    );
    const { messages } = delivery;
    const arrived = messages.map(({ id, body, details }) => sliceOf(id, body, 0, details));
    const deduplicator = new Deduplicator(last, memory);
    const fresh = await deduplicator.add(arrived);
    const [taken, left] = divide([...held, ...inOrder(fresh)], limit);
    const splits = await this.#keep(context, inOrder(taken));

    const waiting = left.length + delivery.waiting;
    const step = Math.min(batchInterval, this.#messageHorizon / CUTS_PER_HORIZON, draining ? DRAIN_STEP_MS : Infinity);
    const hiddenUntil = stillHiddenUntil(queue, last, ports.clock.now());
    const standsStill = waiting > 0 || hiddenUntil !== undefined || (draining && messages.length === 0);
    const drained = last.drained + (standsStill ? 0 : Math.ceil(step));
    const seen = await deduplicator.save(drained, this.#messageHorizon);
    const sweeps = crosses(BLOCK_HORIZON_MS, last.drained, drained);
    const sweptAt = sweeps ? Math.floor(ports.clock.now()) : last.sweptAt;
    const heldTaken = await saveHeld(memory, last.heldTaken, { taken, left, hasGrown: fresh.length > 0 });

    const stillNeeded = new Set(objectNames(left));
    const spent = new Set(objectNames([...taken, ...arrived]).filter((name) => !stillNeeded.has(name)));
    return {
      cursor: {
        cuts: last.cuts + Number(messages.length > 0),
        ...seen,
        ...(heldTaken !== undefined && { heldTaken }),
        ...(hiddenUntil !== undefined && { hiddenUntil }),
        ...(sweptAt !== undefined && { sweptAt }),
      },
      splits,
      ...(waiting > 0 && { backlog: { amount: waiting, unit: 'messages' } }),
      acknowledge: async () => {
        const folder = this.#blockFolder(context);
        // Objects go first: if that fails, their messages come back as duplicates and it is tried again.
        if (spent.size > 0) await ports.objects.delete([...spent].map((name) => folder + name));
        await delivery.acknowledge();
        if (sweeps && last.sweptAt !== undefined) await deleteOrphans(ports, folder, last.sweptAt);
      },
    };
  }

  async read(split: BlobRef, context: ReadContext<T>): Promise<void> {
    await readSplit(await context.load(split), context as ReadContext<unknown>, this.#decoderFor);
  }

  async restored({ cursor, splits }: RestoreContext<BlockCursor, BlobRef>) {
    return { cursor: { ...cursor!, isRestored: true }, splits };
  }

  /** How to send blocks to this source. */
  transport(context: Address): Transport {
    return {
      send: async (bodies) => (await this.#queue(context)).send(bodies),
      upload: (name, frames) => context.ports.objects.put(this.#blockFolder(context) + name, frames),
    };
  }

  async #keep(context: Context, slices: Slice[]): Promise<Cut<BlockCursor, BlobRef>['splits']> {
    const packing = {
      objects: context.ports.objects,
      blockFolder: this.#blockFolder(context),
      takesPlainMessages: !this.receive,
    };
    const splits = [];
    for (const run of partition(slices, context)) {
      splits.push({ split: context.keep(await encodeSplit(run, packing)), bytes: amountOf(run).bytes });
    }
    return splits;
  }

  async #queue({ ports, sourceId }: Address): Promise<Queue> {
    return this.#openQueue?.() ?? ports.queue(sourceId);
  }

  #blockFolder({ ports, sourceId }: Address): string {
    return this.needs.blockFolder ?? blockFolder(ports, sourceId);
  }
}

/** A queue looks drained while its messages are hidden. Every horizon allows for the usual visibility timeout, but no longer one. */
function stillHiddenUntil(queue: HidingQueue, { hiddenUntil = 0 }: BlockCursor, now: number): number | undefined {
  const hide = queue.leastHide?.() ?? 0;
  const until = Math.max(
    Math.min(hiddenUntil, Math.ceil(now + LONGEST_HIDE_MS)),
    hide > HIDE_MS ? Math.ceil(now + hide) : 0,
  );
  return until > Math.max(now, 0) ? until : undefined;
}

function objectNames(slices: Slice[]): string[] {
  return slices.flatMap(({ block }) => (block && block.base64 === undefined ? [blockObjectName(block)] : []));
}

/** The queue has been drained for a whole horizon since `sweptAt`, so no message in it points to an older object. */
async function deleteOrphans({ objects, clock }: Ports, folder: string, sweptAt: number): Promise<void> {
  const before = Math.min(sweptAt, clock.now() - ORPHAN_AGE_MS);
  const orphans: string[] = [];
  for await (const { path, modifiedAt } of objects.list(folder)) {
    if (modifiedAt < before && isBlockObjectName(path.slice(folder.length))) orphans.push(path);
  }
  if (orphans.length > 0) await objects.delete(orphans);
}
