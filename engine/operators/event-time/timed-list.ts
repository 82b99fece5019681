/**
 * One key's items in order of time. A few lie in the key's entry, and more in pages of their own. A batch takes only the
 * pages whose times it needs, so a hot key's work does not follow all that the key holds.
 */
import { firstWhere } from '../../sorted.ts';

export type Item = [time: number, ...rest: unknown[]];

export interface Pages {
  /** Removes the page, and gives its items. */
  take(page: number): Item[];
  put(items: Item[]): number;
}

type PageRef = [page: number, first: number, last: number];
export type TimedList<T extends Item> = [items: T[], pages: PageRef[]];
export type Overlaps = (first: number, last: number) => boolean;

const MAX_UNPAGED = 128;
const MAX_PAGE_ITEMS = 256;

export const byTime = (a: Item, b: Item) => a[0] - b[0];

export function pagesWhere([, refs]: TimedList<Item>, overlaps: Overlaps): number[] {
  return refs.filter(([, first, last]) => overlaps(first, last)).map(([page]) => page);
}

/** The list with those pages' items among its own, in no set order. */
export function withPages<T extends Item>([items, refs]: TimedList<T>, overlaps: Overlaps, pages: Pages): TimedList<T> {
  if (refs.length === 0) return [items, refs];
  const taken = pagesWhere([items, refs], overlaps).flatMap((page) => pages.take(page) as T[]);
  return [[...taken, ...items], refs.filter(([, first, last]) => !overlaps(first, last))];
}

/** The items are in order. */
export function paged<T extends Item>([items, refs]: TimedList<T>, pages: Pages): TimedList<T> {
  if (items.length <= MAX_UNPAGED) return [items, refs];
  const size = Math.ceil(items.length / Math.ceil(items.length / MAX_PAGE_ITEMS));
  const added: PageRef[] = [];
  for (let from = 0; from < items.length; from += size) {
    const page = items.slice(from, from + size);
    added.push([pages.put(page), page[0]![0], page.at(-1)![0]]);
  }
  return [[], [...refs, ...added]];
}

/** `Infinity` if the list is empty. Its items are in order. */
export function earliestOf([items, refs]: TimedList<Item>): number {
  return refs.reduce((least, [, first]) => Math.min(least, first), items[0]?.[0] ?? Infinity);
}

/** The index of the first of the ordered items that is not before the time. */
export function indexAt(items: readonly Item[], time: number): number {
  return firstWhere(items, (item) => item[0] >= time);
}
