/** Takes one partition's entries from the keyed store, has the operator advance them, and puts them back. */
import type { KeyTable } from '../../compute/key-table.ts';
import { firstWhere } from '../../sorted.ts';
import type { Entry } from '../../state/entry.ts';
import type { KeyedStore } from '../../state/keyed-store.ts';
import type { Item, Pages } from './timed-list.ts';
import { type EntryKey, type Keeper, type Moment, NEVER } from './timed-operator.ts';

/** An entry's value. The number is that of its next page. */
type Stored = [kept: unknown, nextPage: number];

interface Visit {
  key: EntryKey;
  /** Absent for one that has fallen due, and so has left the store. */
  entry: Entry | undefined;
  stored: Stored | undefined;
  inputs: unknown[][];
}

type Due = Pick<Entry, 'key' | 'value' | 'time'>;

const DUE_AT_ONCE = 4096;
const VISITS_BETWEEN_PAUSES = 1024;
const PAGES_AT_ONCE = 512;

export class TimedEntries {
  /** By how many the open windows have grown. */
  opened = 0;
  readonly #moment: Moment;
  readonly #keys: KeyedStore;
  readonly #keeper: Keeper<unknown, unknown>;
  /** New entries that are due already, as most are in a backlog. They are never stored. */
  readonly #overdue: Due[] = [];

  constructor(moment: Moment, keys: KeyedStore, keeper: Keeper<unknown, unknown>) {
    this.#moment = moment;
    this.#keys = keys;
    this.#keeper = keeper;
  }

  async advanceByInputs({ keys: userKeys, values }: KeyTable<unknown[][]>): Promise<void> {
    const [keys, keeper] = [this.#keys, this.#keeper];
    const waiting: Visit[] = [];
    const lineUp = (key: EntryKey, inputs: unknown[][]) =>
      void waiting.push({ key, entry: keys.entry(key), stored: undefined, inputs });
    for (let slot = 0; slot < userKeys.length;) {
      do {
        if (keeper.divide) keeper.divide(userKeys[slot], values[slot]!, lineUp);
        else lineUp([userKeys[slot]], values[slot]!);
      } while (++slot < userKeys.length && !keys.isLoadDue);
      await keys.load();
      for (const visit of waiting) visit.stored = visit.entry!.value as Stored | undefined;
      await this.#advanceAll(waiting.splice(0));
    }
  }

  async advanceDue(parents: number): Promise<void> {
    const inputs = Array.from({ length: parents }, () => []);
    for await (const due of inTimeOrder(this.#keys.expire(this.#moment.now), this.#overdue)) {
      this.#moment.pass(due.at(-1)!.time);
      await this.#advanceAll(
        due.map(({ key, value }) => ({ key: key as EntryKey, entry: undefined, stored: value as Stored, inputs })),
      );
    }
  }

  async #advanceAll(visits: readonly Visit[]): Promise<void> {
    const keys = this.#keys;
    for (let from = 0, to = 0; from < visits.length; from = to) {
      for (let pages = 0; to < visits.length && to - from < VISITS_BETWEEN_PAUSES && pages < PAGES_AT_ONCE; to++)
        pages += this.#lineUpPages(visits[to]!);
      await keys.load();
      for (let i = from; i < to; i++) this.#advance(visits[i]!);
      await this.#moment.job.pause();
    }
    if (keys.isFull) await keys.spill();
  }

  /** Gives how many they are. */
  #lineUpPages({ key, stored, inputs }: Visit): number {
    const pages = stored && this.#keeper.pagesOf?.(stored[0], inputs);
    if (!pages) return 0;
    for (const page of pages) this.#keys.entry([...key, page]);
    return pages.length;
  }

  #advance({ key, entry, stored, inputs }: Visit): void {
    const keeper = this.#keeper;
    const pages = new StoredPages(this.#keys, key, stored?.[1] ?? 0);
    if (stored) this.opened -= keeper.countOpen?.(stored[0]) ?? 0;
    const next = keeper.advance(key, stored?.[0], inputs, pages);
    if (next) this.opened += keeper.countOpen?.(next[0]) ?? 0;
    const value = next && ([next[0], pages.next] satisfies Stored);
    const time = next?.[1] ?? 0;
    if (value && !stored && time < this.#moment.now) this.#overdue.push({ key, value, time });
    else if (entry) this.#keys.set(entry, value, time);
    else if (value) this.#keys.add(key, value, time);
  }
}

const byTime = (a: Due, b: Due) => a.time - b.time;

async function* inTimeOrder(stored: AsyncIterable<Due[]>, overdue: Due[]): AsyncGenerator<Due[]> {
  overdue.sort(byTime);
  for await (const page of stored) {
    const until = page.at(-1)?.time ?? -Infinity;
    const count = firstWhere(overdue, ({ time }) => time > until);
    yield* slices(count > 0 ? [...page, ...overdue.splice(0, count)].sort(byTime) : page);
  }
  yield* slices(overdue);
}

function* slices(due: Due[]): Generator<Due[]> {
  for (let from = 0; from < due.length; from += DUE_AT_ONCE) yield due.slice(from, from + DUE_AT_ONCE);
}

/** A page lives until its entry takes it. */
class StoredPages implements Pages {
  next: number;
  readonly #keys: KeyedStore;
  readonly #key: EntryKey;

  constructor(keys: KeyedStore, key: EntryKey, next: number) {
    this.#keys = keys;
    this.#key = key;
    this.next = next;
  }

  take(page: number): Item[] {
    const entry = this.#keys.entry([...this.#key, page]);
    const items = entry.value as Item[];
    this.#keys.set(entry, undefined, NEVER);
    return items;
  }

  put(items: Item[]): number {
    this.#keys.add([...this.#key, this.next], items, NEVER);
    return this.next++;
  }
}
