/**
 * The direct stream: the scheduler plans a range of offsets in each partition, and compute reads them.
 *
 * Quotas and timeouts run on real time, so this source uses the system's clock, not the context's.
 */
import {
  type Cut,
  type CutContext,
  lossError,
  MillraceError,
  type ReadContext,
  reportLoss,
  type Source,
  type SourceContext,
  type SourceNeeds,
  systemClock,
} from '../../connector.ts';
import { Cluster } from './cluster.ts';
import { ThrottledError } from './failures.ts';
import { groupBy } from './group-by.ts';
import { loadKafka } from './library.ts';
import type { KafkaSettings } from './options.ts';
import { labelOf } from './partitions.ts';
import { batchesOf } from './range-reader.ts';
import { RangeSizer } from './range-sizer.ts';
import { advance, cursorBefore, type KafkaCursor, type Pending, type Range, resume, shareByLag } from './ranges.ts';
import { decoder, emitRecords } from './records.ts';
import { Sizing } from './sizing.ts';
import { begin, placeByTime } from './start.ts';
import type { OffsetRange } from './types.ts';

export interface KafkaDetails {
  offsetRanges: OffsetRange[];
}

type Context = CutContext<KafkaCursor>;

/** A cut fetches for one interval, within these bounds. */
const MIN_SIZING_MS = 10_000;
const MAX_SIZING_MS = 20_000;
/** A cut may take this much unseen, or twice what the last one took: a quota shows only to those who fetch. */
const FIRST_UNSEEN_BYTES = 4 * 1024 * 1024;
const REPEAT_WARNING_MS = 60_000;
const MAX_NAMED = 10;

export class KafkaSource<T> implements Source<T, KafkaCursor, Range> {
  readonly name = 'createDirectStream';
  readonly identity: string;
  readonly needs: SourceNeeds | undefined;
  readonly recutWhenLost: boolean;
  readonly #settings: KafkaSettings;
  readonly #warnedAt = new Map<string, number>();
  #cluster: Cluster | undefined;
  #unseenBytes = FIRST_UNSEEN_BYTES;
  #hasMetBinaryHeader = false;

  constructor(settings: KafkaSettings) {
    const { topics, onDataLoss, groupId, mskClusterArn: clusterArn } = settings;
    this.#settings = settings;
    // Brokers come and go, and the topics' ids tell one cluster from another.
    this.identity = `Kafka topics ${topics instanceof RegExp ? `matching ${topics}` : topics.toSorted().join(', ')}`;
    this.recutWhenLost = onDataLoss === 'skip';
    if (clusterArn) this.needs = { msk: { clusterArn, topics: topics instanceof RegExp ? ['*'] : topics, groupId } };
  }

  async open(): Promise<void> {
    await this.#connect();
  }

  async cut(context: Context): Promise<Cut<KafkaCursor, Range>> {
    const cluster = await this.#connect();
    const { last, pending, missing, failures } = await this.#survey(cluster, context);
    const { sizers, sizing } = await this.#size(cluster, pending, context);
    const ranges = sizers.map(({ range }) => range);
    const hasInput = ranges.some(({ bytes }) => bytes > 0);

    const trouble = describeFailures(new Map([...failures, ...sizing.failures]));
    // A drain would take an empty cut for the end of the input.
    if (trouble.length > 0 && context.draining && !hasInput) throw new MillraceError('transient', trouble.join(' '));
    for (const message of trouble) this.#warn(context, message);
    // A partition that cannot be read cannot say how much waits in it, and counts as one record.
    const lag = sizers.reduce((sum, sizer) => sum + sizer.lag, failures.size);
    const behind = [...sizers.filter((sizer) => sizer.lag > 0).map(({ range }) => labelOf(range)), ...failures.keys()];

    const cursor = advance(last, missing, ranges);
    const [first] = cursor;
    if (first) cursor.set(first[0], { ...first[1], ...cluster.metadata.toStore() });
    const toSplit = (range: Range) => {
      const leader = range.bytes > 0 && cluster.addressFor(range);
      return { split: { ...range, ...cluster.metadata.toStore(leader ? [leader] : []) }, bytes: range.bytes };
    };
    return {
      cursor,
      // Empty ranges have a partition too, so that a partition's index is its range's.
      splits: hasInput ? ranges.map(toSplit) : [],
      details: { offsetRanges: ranges.map(toOffsetRange) } satisfies KafkaDetails,
      ...(lag > 0 && { backlog: { amount: lag, unit: 'records' }, waiting: { partitions: behind } }),
    };
  }

  async read(range: Range, context: ReadContext<T, Range>): Promise<void> {
    const batches = batchesOf(await this.#connect(), range, () => context.upcoming(), {
      throttled: ({ message }) => this.#warn(context, message),
      lost: (loss) => lossError(this.#settings.onDataLoss, context.sourceId, loss),
    });
    const decode = decoder(this.#settings, () => {
      if (this.#hasMetBinaryHeader) return;
      this.#hasMetBinaryHeader = true;
      context.log.warn(
        `A header in ${labelOf(range)} is not valid UTF-8, so its text has U+FFFD in places. ` +
          "If the pipeline needs its value, set headerFormat: 'bytes'.",
      );
    });
    await emitRecords(range, batches, decode, context as ReadContext<unknown>);
  }

  /** Only for Kafka's own tools, and for a fresh start. The cursor is what counts. */
  async committed(cursor: KafkaCursor): Promise<void> {
    const { groupId } = this.#settings;
    const present = [...cursor].filter(([, { missingSince }]) => missingSince === undefined);
    if (groupId === undefined || present.length === 0) return;
    await (await this.#connect()).commit(groupId, new Map(present.map(([topic, { offsets }]) => [topic, offsets])));
  }

  async close(): Promise<void> {
    await this.#cluster?.close();
  }

  async #connect(): Promise<Cluster> {
    if (this.#cluster) return this.#cluster;
    const kafka = await loadKafka();
    return (this.#cluster ??= new Cluster(kafka, this.#settings));
  }

  /** What waits in each partition, and why some cannot say. */
  async #survey(cluster: Cluster, context: Context) {
    const { replaces } = context;
    const known = context.cursor ?? (replaces && cursorBefore(replaces.cursor, replaces.splits as Range[]));
    for (const { found } of known?.values() ?? []) cluster.metadata.restore(found);
    const now = systemClock.now();
    const bounds = await cluster.bounds(this.#settings.topics, known ?? new Map());
    const begun = known ?? (await begin(cluster, this.#settings, bounds, now));
    const { cursor: last, failures } = await placeByTime(cluster, begun, bounds, now);
    for (const [topic, { partitions }] of bounds) {
      for (const [partition, held] of partitions.entries()) {
        if (held instanceof Error) failures.set(labelOf({ topic, partition }), held);
      }
    }
    const { pending, missing, losses } = resume(last, bounds, context.time);
    if (losses.length > 0) {
      const more = losses.length > MAX_NAMED ? ` There are ${losses.length - MAX_NAMED} more such losses.` : '';
      reportLoss(this.#settings.onDataLoss, context, losses.slice(0, MAX_NAMED).join(' ') + more);
    }
    return { last, pending, missing, failures };
  }

  async #size(cluster: Cluster, pending: Pending[], context: Context) {
    const { budget, batchInterval, draining, time, replaces } = context;
    const { maxRatePerPartition } = this.#settings;
    const most = draining ? Infinity : (maxRatePerPartition * batchInterval) / 1000;
    const lags = pending.map(({ from, end }) => end - from);
    const sizers = shareByLag(lags, budget.records, most).map((records, i) => new RangeSizer(pending[i]!, records));
    const sizing = new Sizing(cluster, {
      bytes: budget.bytes,
      // A batch that is cut again may have been larger than it seemed.
      unseenBytes: replaces ? 0 : this.#unseenBytes,
      deadline: systemClock.now() + Math.min(Math.max(batchInterval, MIN_SIZING_MS), MAX_SIZING_MS),
    });
    const turn = Math.floor(time / batchInterval) % sizers.length;
    await sizing.run([...sizers.slice(turn), ...sizers.slice(0, turn)]);
    // Retention overtook the cut. The next one finds what is left, and whether to halt.
    if (sizing.loss) throw new MillraceError('transient', sizing.loss);

    const isThrottled = [...sizing.failures.values()].some((error) => error instanceof ThrottledError);
    const bytes = sizers.reduce((sum, sizer) => sum + sizer.bytes, 0);
    this.#unseenBytes = isThrottled ? 0 : Math.max(FIRST_UNSEEN_BYTES, 2 * bytes);
    return { sizers, sizing };
  }

  #warn({ log }: SourceContext, message: string): void {
    const now = systemClock.now();
    for (const [earlier, at] of this.#warnedAt) if (now - at >= REPEAT_WARNING_MS) this.#warnedAt.delete(earlier);
    if (this.#warnedAt.has(message)) return;
    this.#warnedAt.set(message, now);
    log.warn(message);
  }
}

function toOffsetRange({ topic, partition, from, until }: Range): OffsetRange {
  return { topic, partition, fromOffset: from, untilOffset: until };
}

/** A message for each cause, which names its partitions. Throttling concerns the broker as a whole. */
function describeFailures(failures: Map<string, Error>): string[] {
  return [...groupBy([...failures], ([, { message }]) => message)].map(([cause, members]) => {
    if (members[0]![1] instanceof ThrottledError) return cause;
    const labels = members.slice(0, MAX_NAMED).map(([label]) => label);
    const more = members.length > MAX_NAMED ? ` and ${members.length - MAX_NAMED} more` : '';
    return `${labels.join('; ')}${more} cannot be read just now, and will be caught up with. ${cause}`;
  });
}
