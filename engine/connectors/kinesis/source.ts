/**
 * Kinesis cannot say where a range ends without reading it, and reading twice would use up a shard's read quota. So
 * the cut reads the records once and keeps them under the plan, and compute reads them from there. A second
 * read would also be billed on an on-demand stream, and make a retry depend on retention.
 *
 * The service's limits and retention run on real time, so this source uses the system's clock, not the context's.
 */
import {
  asBase64,
  type BlobRef,
  type Cut,
  type CutContext,
  type DataLossPolicy,
  decodePayload,
  decodeValues,
  mapConcurrently,
  type PayloadFormat,
  prefetched,
  type ReadContext,
  reportLoss,
  type Source,
  type SourceNeeds,
  systemClock,
} from '../../connector.ts';
import type { StreamClient, StreamInfo } from './client.ts';
import { families } from './lineage.ts';
import { firstCursor, isOverdue, type KinesisCursor, type Position, type Start, withListing } from './positions.ts';
import { type Amount, Rounds } from './rounds.ts';
import { type KeptRecord, type Reading, ShardReader } from './shard-reader.ts';

/** One record of a stream, or of a KPL aggregate in it. */
export interface KinesisRecord<Data = string> {
  shardId: string;
  sequenceNumber: string;
  /** The record's place in its KPL aggregate, or 0. */
  subSequenceNumber: number;
  partitionKey: string;
  /** About when Kinesis received it, in ms since the epoch. */
  timestamp: number;
  data: Data;
}

interface Settings {
  needs: { kinesisStream: string } | { kinesisStreamArn: string };
  /** Its name or its ARN. */
  stream: string;
  start: Start;
  format: PayloadFormat;
  onDataLoss: DataLossPolicy;
}

/** Chunks of records, in the order to read them. Format 1's `chunk` holds one run; `runs` may hold many. */
type Split = ({ shardId: string } & ({ runs: BlobRef } | { chunk: BlobRef }))[];
type Context = CutContext<KinesisCursor>;

/** A cut reads for half the interval, within these bounds. */
const MIN_READING_MS = 2000;
const MAX_READING_MS = 20_000;
const CONCURRENT_SHARDS = 16;
/** Shards that are behind give full pages, and each is held in memory. */
const CONCURRENT_SHARDS_BEHIND = 4;
/** The rest is for the pages being parsed, the cache and the runtime. */
const SHARE_OF_MEMORY = 1 / 8;
const MAX_EMPTY_PAGES = 25;
const LEAST_RETENTION_MS = 24 * 3_600_000;
/** Until a page has shown how much a Kinesis record holds. It errs on the large side. */
const GUESSED_DENSITY = { records: 1, bytes: 16 * 1024 };

export class KinesisSource<Data> implements Source<KinesisRecord<Data>, KinesisCursor, Split> {
  readonly name = 'createKinesisStream';
  readonly identity: string;
  readonly needs: SourceNeeds;
  readonly #settings: Settings;
  #client: StreamClient | undefined;
  /** It only sizes requests. */
  #densities = new Map<string, Amount | undefined>();
  #isBehind = true;

  constructor(settings: Settings) {
    this.#settings = settings;
    this.identity = `Kinesis stream ${settings.stream}`;
    this.needs = settings.needs;
  }

  async cut(context: Context): Promise<Cut<KinesisCursor, Split>> {
    const client = (this.#client ??= new (await import('./client.ts')).StreamClient(this.#settings.stream));
    const now = systemClock.now();
    const positions = context.cursor ? unfinished(context.cursor) : [];
    const isRetentionNear = positions.some(([, position]) =>
      isOverdue(position, context.cursor!, now - LEAST_RETENTION_MS),
    );
    const stream = await client.describe({ isRetentionNear });
    const cursor = await (context.cursor
      ? this.#resume(client, stream, context.cursor, context, now)
      : this.#begin(client, stream, now));

    const readers = await this.#readShards(client, stream, cursor, context);
    const failure = readers.find((reader) => reader.failure)?.failure;
    // A drain would take an empty cut for the end of the input.
    if (failure && context.draining && readers.every(({ bytes }) => bytes === 0)) throw failure;
    if (failure) context.log.warn(`${failure.message} The other shards go on.`);
    this.#densities = new Map(readers.map(({ shard, density }) => [shard.id, density]));

    const splits = families(readers)
      .map((family) => ({
        split: family.flatMap(({ shard, chunks }) => chunks.map((runs) => ({ shardId: shard.id, runs }))),
        bytes: family.reduce((sum, { bytes }) => sum + bytes, 0),
      }))
      .filter(({ bytes }) => bytes > 0);
    const caughtUp = new Set(readers.filter(({ isCaughtUp }) => isCaughtUp).map(({ shard }) => shard.id));
    const behind = unfinished(cursor).filter(([id]) => !caughtUp.has(id));
    this.#isBehind = behind.length > 0;
    if (!this.#isBehind) return { cursor, splits };

    const amount = Math.max(1, ...behind.map(([, { readThrough }]) => now - readThrough));
    // A shard's records are later than its parents', which hold the watermark until they end.
    const ready = new Set(stream.shards.filter((shard) => isReady(shard, cursor)).map(({ id }) => id));
    const partitions = behind.map(([id]) => id).filter((id) => ready.has(id));
    return { cursor, splits, backlog: { amount, unit: 'milliseconds' }, waiting: { partitions } };
  }

  async read(split: Split, context: ReadContext<KinesisRecord<Data>>): Promise<void> {
    let current: KinesisRecord<unknown>;
    context.locate(
      () =>
        `${this.identity}, ${current.shardId}, sequence number ${current.sequenceNumber}` +
        (current.subSequenceNumber > 0 ? `, sub-record ${current.subSequenceNumber}` : ''),
    );
    const chunks = split.map((each) => ({ shardId: each.shardId, ref: 'runs' in each ? each.runs : each.chunk }));
    for await (const [{ shardId, ref }, bytes] of prefetched(chunks, 2, (each) => context.load(each.ref))) {
      context.enter(shardId);
      for (const run of decodeValues(bytes, `Stored segment ${ref.blob}`) as Iterable<KeptRecord[]>) {
        for (const [sequenceNumber, subSequenceNumber, timestamp, partitionKey, data, fault] of run) {
          current = { shardId, sequenceNumber, subSequenceNumber, partitionKey, timestamp, data };
          try {
            if (fault) throw new Error(fault);
            current.data = decodePayload(data, this.#settings.format, 'format');
          } catch (error) {
            context.reject({ ...current, data: asBase64(data) }, error);
            continue;
          }
          context.emit(current as KinesisRecord<Data>);
        }
        await context.pause();
      }
    }
  }

  close(): void {
    this.#client?.close();
    this.#client = undefined;
  }

  async #begin(client: StreamClient, stream: StreamInfo, now: number): Promise<KinesisCursor> {
    const cursor = firstCursor(stream, this.#settings.start, now);
    if (this.#settings.start !== 'latest') return cursor;
    await mapConcurrently(unfinished(cursor), CONCURRENT_SHARDS, async ([id, position]) => {
      cursor.shards.set(id, { ...position, iterator: await client.iterator(id, { ShardIteratorType: 'LATEST' }) });
    });
    return cursor;
  }

  /** Kinesis passes over expired records in silence, so their loss has to be worked out. */
  async #resume(client: StreamClient, stream: StreamInfo, last: KinesisCursor, context: Context, now: number) {
    const lost = (how: string) => reportLoss(this.#settings.onDataLoss, context, `${this.identity} ${how}.`);
    if (last.createdAt !== stream.createdAt) {
      lost('was deleted and created again, so records that were not yet read may be lost');
      return firstCursor(stream, 'earliest', now);
    }
    const cursor = withListing(last, stream, now);
    const gone = unfinished(last).filter(([id]) => !cursor.shards.has(id));
    const overdue = unfinished(cursor).filter(([, position]) => isOverdue(position, cursor, now - stream.retention));
    const isIntact = await mapConcurrently(overdue, CONCURRENT_SHARDS, (each) => stillHas(client, ...each));
    const losses = [...gone, ...overdue.filter((_, i) => !isIntact[i])].map(
      ([id, { readThrough }]) => `${id} was read up to ${new Date(readThrough).toISOString()}`,
    );
    if (losses.length > 0) {
      const hours = stream.retention / 3_600_000;
      lost(`keeps records for ${hours} hours, so some may have expired unread: ${losses.join(', ')}`);
    }
    return cursor;
  }

  /** Moves `cursor` on. A shard is begun only once its parents have ended, so they come before it in the result. */
  async #readShards(client: StreamClient, stream: StreamInfo, cursor: KinesisCursor, context: Context) {
    const { budget, batchInterval } = context;
    const deadline = systemClock.now() + Math.min(Math.max(batchInterval / 2, MIN_READING_MS), MAX_READING_MS);
    const rounds = new Rounds({ records: budget.records, bytes: Math.min(budget.bytes, roomInMemory()) });
    const reading: Reading = {
      client,
      density: GUESSED_DENSITY,
      hasRecords: false,
      keep: (chunk) => context.keep(chunk),
    };
    const readers = new Map<string, ShardReader>();
    const concurrency = this.#isBehind ? CONCURRENT_SHARDS_BEHIND : CONCURRENT_SHARDS;
    do {
      for (const shard of stream.shards) {
        const position = cursor.shards.get(shard.id)!;
        if (position === 'ended' || readers.has(shard.id) || !isReady(shard, cursor)) continue;
        readers.set(shard.id, new ShardReader(reading, shard, position, this.#densities.get(shard.id)));
      }
      const active = [...readers.values()].filter(({ isDone }) => !isDone);
      if (active.length === 0) break;
      await rounds.run(
        active.sort((a, b) => a.readThrough - b.readThrough),
        concurrency,
      );
      for (const { shard, position } of active) cursor.shards.set(shard.id, position);
    } while (!rounds.isFull && systemClock.now() < deadline);
    return [...readers.values()];
  }
}

/** A scheduler that a cut runs out of memory records nothing, so every later one would make the same cut. */
function roomInMemory(): number {
  const megabytes = Number(process.env.AWS_LAMBDA_FUNCTION_MEMORY_SIZE) || Infinity;
  return megabytes * 1024 * 1024 * SHARE_OF_MEMORY;
}

function isReady({ parents }: { parents: string[] }, { shards }: KinesisCursor): boolean {
  return parents.every((id) => (shards.get(id) ?? 'ended') === 'ended');
}

function unfinished({ shards }: KinesisCursor): [id: string, position: Position][] {
  return [...shards].filter((entry): entry is [string, Position] => entry[1] !== 'ended');
}

/** Records expire oldest first, so while the last one read is there, so are all after it. */
async function stillHas(client: StreamClient, shardId: string, { sequence }: Position): Promise<boolean> {
  if (sequence === undefined) return false;
  const place = { ShardIteratorType: 'AT_SEQUENCE_NUMBER', StartingSequenceNumber: sequence } as const;
  let iterator = await client.iterator(shardId, place);
  for (let pages = 0; iterator !== undefined && pages < MAX_EMPTY_PAGES; pages++) {
    const page = await client.page(shardId, iterator, 1);
    if (page === 'expired') break;
    // A reply may be empty though records lie ahead.
    if (page.records.length > 0 || page.behind === 0) return page.records[0]?.sequence === sequence;
    iterator = page.next;
  }
  return false;
}
