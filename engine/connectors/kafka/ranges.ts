/** Where each partition's next range begins, and how many records it may have. Pure. */
import { usageError } from '../../connector.ts';
import { isSameTopic, labelOf, type Partition } from './partitions.ts';

/** By topic, then partition. */
export type Offsets = Map<string, (number | undefined)[]>;

export interface Bounds {
  start: number;
  /** Where the first open transaction begins, or else `end`. */
  stable: number;
  end: number;
  epoch?: number;
  /** After a change of leader: where the log that the earlier leader wrote now ends. */
  inheritedEnd?: number;
}

export interface TopicBounds {
  id: string;
  /** An error says why the partition cannot be read just now. */
  partitions: (Bounds | Error)[];
}

/** Brokers to turn to when those that the user named are down. */
export interface FoundBrokers {
  /** A checksum of the `brokers` option that led to them. Under another, they may be the wrong cluster. */
  seeds: number;
  brokers: string[];
}

export interface TopicPosition {
  id: string;
  /** The next offsets to read. A partition with none begins at `startAt`, or else at its oldest record. */
  offsets: (number | undefined)[];
  /** The leader epoch in which each offset was reached. Brokers before Kafka 2.1 have none. */
  epochs?: (number | undefined)[];
  startAt?: number;
  /** When the topic was first missed. */
  missingSince?: number;
  found?: FoundBrokers;
}

export type KafkaCursor = Map<string, TopicPosition>;

/** What waits in a partition. */
export interface Pending extends Partition {
  from: number;
  end: number;
}

/** What one batch reads of a partition. It is the source's split. */
export interface Range extends Partition {
  from: number;
  until: number;
  bytes: number;
  found?: FoundBrokers;
}

/** A broker whose view is stale may leave a topic out, and forgetting it at once would have it read again. */
const REMEMBER_MISSING_MS = 24 * 3_600_000;

/** `start` may be a time. A partition that cannot say where its end is begins at `now`, once it can be read. */
export function firstCursor(
  bounds: Map<string, TopicBounds>,
  start: Offsets | 'latest' | number,
  now: number,
): KafkaCursor {
  const cursor: KafkaCursor = new Map();
  for (const [topic, { id, partitions }] of bounds) {
    const offsets = partitions.map((each, i) => {
      if (typeof start === 'number') return undefined;
      const known = each instanceof Error ? undefined : each;
      return start === 'latest' ? known?.stable : (start.get(topic)?.[i] ?? known?.start);
    });
    const startAt = start === 'latest' ? now : start;
    cursor.set(topic, { id, offsets, ...(typeof startAt === 'number' && offsets.includes(undefined) && { startAt }) });
  }
  return cursor;
}

/** Where a cut began. A first cut that is made again must begin there too, though "latest" and the group have moved. */
export function cursorBefore(after: KafkaCursor, ranges: readonly Range[]): KafkaCursor {
  const cursor = structuredClone(after);
  for (const { topic, partition, from } of ranges) cursor.get(topic)!.offsets[partition] = from;
  return cursor;
}

/** Whether the partition has yet to find its first record of the time `startAt`. */
export function awaitsStart({ offsets, startAt }: TopicPosition, partition: number): boolean {
  return startAt !== undefined && partition < offsets.length && offsets[partition] === undefined;
}

/** A misspelt topic would otherwise be read from its start. */
export function checkGivenOffsets(bounds: Map<string, TopicBounds>, given: Offsets): void {
  for (const [topic, offsets] of given) {
    offsets.forEach((offset = 0, partition) => {
      const held = bounds.get(topic)?.partitions[partition];
      if (held instanceof Error || (held && offset <= held.end)) return;
      const fault = held ? `it ends at offset ${held.end}` : 'the stream has no such partition';
      throw usageError(
        `startingOffsets gives offset ${offset} for ${labelOf({ topic, partition })}, but ${fault}. Fix startingOffsets.`,
      );
    });
  }
}

/**
 * Compares the cursor with what the cluster holds. The result passes over each loss, which `losses` names. `missing`
 * has the topics that have no range this time.
 */
export function resume(last: KafkaCursor, bounds: Map<string, TopicBounds>, time: number) {
  const losses: string[] = [];
  const missing: KafkaCursor = new Map();
  for (const [topic, position] of last) {
    if (bounds.has(topic)) continue;
    const { missingSince = time } = position;
    if (position.missingSince === undefined)
      losses.push(`Kafka topic ${topic} was deleted, perhaps with unread records.`);
    if (time - missingSince < REMEMBER_MISSING_MS) missing.set(topic, { ...position, missingSince });
  }

  const pending: Pending[] = [];
  for (const topic of [...bounds.keys()].sort()) {
    const { id, partitions } = bounds.get(topic)!;
    const known = last.get(topic);
    const position = known && isSameTopic(known.id, id) ? known : { id, offsets: [] };
    if (known && position !== known && known.missingSince === undefined) {
      losses.push(`Kafka topic ${topic} was deleted and created again, perhaps with unread records.`);
    }
    const waiting = partitions.flatMap((held, partition) =>
      awaitsStart(position, partition)
        ? []
        : (pendingIn({ topic, topicId: id, partition }, position.offsets[partition], held, losses) ?? []),
    );
    if (waiting.length === 0) missing.set(topic, position);
    pending.push(...waiting);
  }
  return { pending, missing, losses };
}

function pendingIn(
  partition: Partition,
  offset: number | undefined,
  held: Bounds | Error,
  losses: string[],
): Pending | undefined {
  if (held instanceof Error) return offset === undefined ? undefined : { ...partition, from: offset, end: offset };
  const { start, stable, epoch } = held;
  const label = labelOf(partition);
  const next = offset ?? start;
  const end = Math.min(held.end, held.inheritedEnd ?? Infinity);
  if (next < start) losses.push(`Offsets ${next} to ${start - 1} of ${label} were deleted before they were read.`);
  if (next > end) losses.push(`${label} was cut back to offset ${end}, after it was read up to ${next}.`);
  const from = Math.max(start, Math.min(next, end));
  return { ...partition, ...(epoch !== undefined && { epoch }), from, end: Math.max(from, stable) };
}

/** Moves the partitions that were read on. The others keep their place. */
export function advance(
  last: KafkaCursor,
  missing: KafkaCursor,
  ranges: (Partition & { until: number })[],
): KafkaCursor {
  const cursor = new Map(missing);
  for (const { topic, topicId: id, partition, epoch, until } of ranges) {
    if (!cursor.has(topic)) {
      const known = last.get(topic);
      const { offsets = [], epochs, startAt } = known && isSameTopic(known.id, id) ? structuredClone(known) : {};
      const isStarting = startAt !== undefined && offsets.includes(undefined);
      cursor.set(topic, { id, offsets, ...(epochs && { epochs }), ...(isStarting && { startAt }) });
    }
    const position = cursor.get(topic)!;
    position.offsets[partition] = until;
    if (epoch !== undefined) (position.epochs ??= [])[partition] = epoch;
  }
  return cursor;
}

/**
 * Shares `total` records out by lag, as Spark does: what `most` takes from one partition goes to no other, and each
 * that lags gets at least one.
 */
export function shareByLag(lags: readonly number[], total: number, most: number): number[] {
  const sum = lags.reduce((a, b) => a + b, 0);
  return lags.map((lag) => lag && Math.min(lag, Math.max(1, Math.floor(Math.min((total * lag) / sum, most)))));
}
