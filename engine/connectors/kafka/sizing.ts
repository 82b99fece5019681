/** Fixes the end of every partition's range, fairly, within one cap for them all and by a deadline. */
import { MillraceError, systemClock } from '../../connector.ts';
import type { Cluster } from './cluster.ts';
import { ThrottledError } from './failures.ts';
import { groupBy } from './group-by.ts';
import { labelOf } from './partitions.ts';
import type { Admit, RangeSizer } from './range-sizer.ts';

export interface SizingLimits {
  bytes: number;
  /** The most bytes to take on the strength of a sample, without fetching them. */
  unseenBytes: number;
  deadline: number;
}

const KIB = 1024;
const MIN_FETCH_BYTES = 16 * KIB;
const MAX_FETCH_BYTES = 1024 * KIB;
/** Only sizes a request. */
const GUESSED_RECORD_BYTES = KIB;
/**
 * Records that are taken unseen must fit under the cap with this to spare, even if they are this much larger. Larger
 * ones can still pass the cap, so only a cap within the spare bytes is always exact.
 */
const MARGIN = { spareBytes: 32 * 1024 * KIB, factor: 8, recordBytes: 2 * KIB };
/** Sharing out less of the cap than this is not worth fetching from every partition again. */
const NEGLIGIBLE = 1 / 16;

export class Sizing {
  /** Why partitions gave less than they have, by their labels. */
  readonly failures = new Map<string, Error>();
  /** What was deleted while the cut ran. */
  loss: string | undefined;
  readonly #cluster: Cluster;
  readonly #limits: SizingLimits;
  #left: number;
  #isFull = false;
  #isShareSpent = false;
  /** A partition gets nothing if it asks for less than its first batch, unless it comes first in the request. */
  #largestBatch = MIN_FETCH_BYTES;

  constructor(cluster: Cluster, limits: SizingLimits) {
    this.#cluster = cluster;
    this.#limits = limits;
    this.#left = limits.bytes;
  }

  /** The cut's first record is admitted whatever its size, so the partitions should take turns to come first. */
  async run(sizers: readonly RangeSizer[]): Promise<void> {
    const active = () => sizers.filter(({ isDone }) => !isDone);
    await this.#estimate(active());
    // In each round, every partition is offered an equal share of what is left.
    while (active().length > 0 && !(this.#isShareSpent && this.#left < this.#limits.bytes * NEGLIGIBLE)) {
      const share = this.#left / active().length;
      for (let waiting = active(); waiting.length > 0; waiting = await this.#fetch(waiting, share, MAX_FETCH_BYTES)) {
        if (this.#isFull || this.loss || systemClock.now() > this.#limits.deadline) return;
      }
    }
  }

  /** Where all that waits is far below the cap, a sample of each topic is enough, and compute alone fetches the rest. */
  async #estimate(sizers: RangeSizer[]): Promise<void> {
    const room = this.#limits.bytes - MARGIN.spareBytes;
    const sum = (amountOf: (sizer: RangeSizer) => number) => sizers.reduce((total, each) => total + amountOf(each), 0);
    const isRateBound = sizers.some(({ lag, recordsLeft }) => recordsLeft < lag);
    if (isRateBound || this.#limits.unseenBytes === 0 || sum(({ lag }) => lag) * MARGIN.recordBytes > room) return;

    const topics = [...groupBy(sizers, ({ pending }) => pending.topic).values()];
    const samples = topics.map((members) => members.reduce((a, b) => (b.lag > a.lag ? b : a)));
    await this.#fetch(samples, this.#left / sizers.length, MIN_FETCH_BYTES);
    if (samples.some(({ bytes }) => bytes === 0)) return;
    const sizes = new Map(samples.map(({ pending, until, bytes }) => [pending.topic, bytes / (until - pending.from)]));
    const sizeIn = ({ pending }: RangeSizer) => sizes.get(pending.topic)!;
    const likely = sum((each) => each.bytes + each.lag * sizeIn(each));
    const atWorst = sum((each) => each.bytes + each.lag * Math.max(MARGIN.factor * sizeIn(each), MARGIN.recordBytes));
    if (likely <= this.#limits.unseenBytes && atWorst <= room) for (const each of sizers) each.extend(sizeIn(each));
  }

  /** One fetch from each leader. It gives the partitions that have yet to be served. */
  async #fetch(sizers: readonly RangeSizer[], share: number, most: number): Promise<RangeSizer[]> {
    const requests = sizers.map((sizer) => {
      const wanted = Math.min(share, most, sizer.recordsLeft * GUESSED_RECORD_BYTES);
      return { ...sizer.pending, sizer, offset: sizer.until, maxBytes: Math.max(wanted, this.#largestBatch) };
    });
    const waiting: RangeSizer[] = [];
    for await (const [{ sizer }, fetched] of this.#cluster.fetch(requests)) {
      const label = labelOf(sizer.pending);
      if (fetched instanceof Error) this.failures.set(label, fetched);
      if (fetched === 'no-room' || fetched instanceof ThrottledError) waiting.push(sizer);
      else if (fetched === 'gone') this.loss = `Offset ${sizer.until} of ${label} was deleted before it was read.`;
      else if (fetched instanceof Error) sizer.stop();
      else if (fetched.length === 0) {
        this.failures.set(label, new MillraceError('transient', 'Its leader gives none of the records that it lists.'));
        sizer.stop();
      } else {
        this.#largestBatch = Math.min(Math.max(this.#largestBatch, fetched[0]!.storedBytes), MAX_FETCH_BYTES);
        sizer.take(fetched, this.#admitter(share));
      }
      if (this.#isFull) break;
    }
    return waiting;
  }

  #admitter(share: number): Admit {
    let taken = 0;
    return (bytes, isSingle) => {
      if (bytes > this.#left && !(isSingle && this.#left === this.#limits.bytes)) {
        this.#isFull ||= isSingle;
        return false;
      }
      if (taken + bytes > share && !(isSingle && taken === 0)) {
        this.#isShareSpent = true;
        return false;
      }
      taken += bytes;
      this.#left -= bytes;
      return true;
    };
  }
}
