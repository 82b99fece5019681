/** Fills one cut from many shards at once, fairly, and within one limit for them all. */
import { mapConcurrently } from '../../connector.ts';

export interface Amount {
  records: number;
  bytes: number;
}

/** Says whether one more record may be taken, and if so counts it. */
export type Admit = (bytes: number) => boolean;

export interface RoundReader {
  /** It has nothing more to give to this cut. */
  readonly isDone: boolean;
  /** Fetches about `share`, unless it still holds records. */
  fetch(share: Amount): Promise<void>;
  /** Takes what it holds, in order, until `admit` refuses a single record. */
  take(admit: Admit): void;
}

export class Rounds {
  /** The limit has been reached, so further rounds take nothing. */
  isFull = false;
  readonly #left: Amount;
  #isEmpty = true;

  constructor(limit: Amount) {
    this.#left = { ...limit };
  }

  /**
   * Offers each reader an equal share of what is left; what one leaves goes to the others in the next round. Each
   * takes as soon as it has fetched, so that pages do not pile up. Only the cut's first record, which is admitted whatever
   * its size, is left to the first reader, so that should be the neediest.
   */
  async run(readers: readonly RoundReader[], concurrency: number): Promise<void> {
    const served = readers.slice(0, this.#left.records);
    const share = { records: Math.floor(this.#left.records / served.length), bytes: this.#left.bytes / served.length };
    const serve = async (reader: RoundReader, turn?: Promise<void>) => {
      if (this.isFull) return;
      await reader.fetch(share);
      if (this.#isEmpty) await turn;
      reader.take(this.#admitter(share));
    };
    let first: Promise<void> | undefined;
    await mapConcurrently(served, concurrency, (reader) => (first ? serve(reader, first) : (first = serve(reader))));
  }

  #admitter(share: Amount): Admit {
    const taken = { records: 0, bytes: 0 };
    return (bytes) => {
      if (bytes > this.#left.bytes && !this.#isEmpty) {
        this.isFull = true;
        return false;
      }
      if (taken.records > 0 && (taken.records >= share.records || taken.bytes + bytes > share.bytes)) return false;
      taken.records++;
      taken.bytes += bytes;
      this.#left.records--;
      this.#left.bytes -= bytes;
      this.#isEmpty = false;
      this.isFull ||= this.#left.records <= 0 || this.#left.bytes <= 0;
      return true;
    };
  }
}
