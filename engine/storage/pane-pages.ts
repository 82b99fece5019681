/**
 * A long window's panes are listed in immutable pages, so that a commit rewrites only the newest few. Pages merge as the
 * digits of a binary counter do, and the manifest says which of each page's panes are left.
 */
import { firstWhere } from '../sorted.ts';
import type { BlobWriter } from './blob-writer.ts';
import { type BlobRef, describeBlob, readBlob, type Storage } from './blobs.ts';
import { decodeValue, encodeValue } from './frames.ts';
import type { Manifest, Pane, PanePage, Store } from './records.ts';

/** By id, oldest first. */
export type Pages = Map<string, Page[]>;

interface Page {
  ref: BlobRef;
  panes: Pane[];
}

const MAX_UNPAGED = 32;

const inOrder = (panes: Pane[]) => panes.sort((a, b) => a.first - b.first);

export const pageBlobs = (pages: Pages) => [...pages.values()].flat().map(({ ref }) => ref.blob);

/** The manifest with every pane in its store. Pages that are `known` are not read again. */
export async function openPages(storage: Storage, stored: Manifest, known: Pages = new Map()) {
  const pages: Pages = new Map();
  const stores = new Map(stored.stores);
  for (const [id, store] of stored.stores) {
    if (store.kind !== 'panes' || !store.pages) continue;
    const { pages: listed, ...rest } = store;
    const open = async ({ blob, offset, length }: PanePage): Promise<Page> => {
      const ref = { blob, offset, length };
      const same = known.get(id)?.find((page) => page.ref.blob === blob && page.ref.offset === offset);
      return same ?? { ref, panes: decodeValue(await readBlob(storage, ref), describeBlob(blob)) as Pane[] };
    };
    const opened = await Promise.all(listed.map(open));
    const left = listed.flatMap(({ left: ranges }, i) => ranges.map((range) => opened[i]!.panes.slice(...range)));
    pages.set(id, opened);
    stores.set(id, { ...rest, panes: inOrder(([] as Pane[]).concat(...left, store.panes)) });
  }
  return { manifest: { ...stored, stores }, pages };
}

/** Adds any new pages to `blobs`. Once those are flushed, `stored` gives the manifest to write. */
export function closePages(manifest: Manifest, before: Pages, blobs: BlobWriter) {
  const pages: Pages = new Map();
  const paged = new Map<string, () => Store>();
  for (const [id, store] of manifest.stores) {
    if (store.kind !== 'panes' || (store.panes.length <= MAX_UNPAGED && !before.has(id))) continue;
    const unpaged = new Unpaged(store.panes);
    const kept = (before.get(id) ?? []).map((page) => whatIsLeft(page, unpaged)).filter(({ count }) => count > 0);
    let newest = unpaged.rest();
    if (newest.length > MAX_UNPAGED) {
      while ((kept.at(-1)?.count ?? Infinity) <= 1.5 * newest.length) {
        const { page, left } = kept.pop()!;
        newest = [...left.flatMap((range) => page.panes.slice(...range)), ...newest];
      }
      const panes = inOrder(newest.splice(0));
      kept.push(whatIsLeft({ ref: blobs.add(encodeValue(panes), { lifetime: 'state' }), panes }, new Unpaged(panes)));
    }
    if (kept.length === 0) continue;
    pages.set(
      id,
      kept.map(({ page }) => page),
    );
    paged.set(id, () => ({
      ...store,
      panes: newest,
      pages: kept.map(({ page, left, bytes }) => ({ ...page.ref, left, bytes })),
    }));
  }
  const stored = (): Manifest => ({
    ...manifest,
    stores: new Map([...manifest.stores].map(([id, store]) => [id, paged.get(id)?.() ?? store])),
  });
  return { pages, stored };
}

/** Panes in order. A page's lie mostly side by side among them, so each is first looked for after the last. */
class Unpaged {
  readonly #panes: readonly Pane[];
  readonly #isTaken: Uint8Array;
  #next = 0;

  constructor(panes: readonly Pane[]) {
    this.#panes = panes;
    this.#isTaken = new Uint8Array(panes.length);
  }

  /** Says whether it was there. */
  delete(pane: Pane): boolean {
    const panes = this.#panes;
    let at = this.#next;
    if (panes[at] !== pane) {
      if (pane.first < (panes[0]?.first ?? Infinity)) return false;
      at = firstWhere(panes, ({ first }) => first >= pane.first);
      while (panes[at] !== pane && panes[at]?.first === pane.first) at++;
    }
    if (panes[at] !== pane || this.#isTaken[at]) return false;
    this.#isTaken[at] = 1;
    this.#next = at + 1;
    return true;
  }

  rest(): Pane[] {
    return this.#panes.filter((_, i) => !this.#isTaken[i]);
  }
}

/** Takes the page's panes out of `unpaged`. */
function whatIsLeft(page: Page, unpaged: Unpaged) {
  const left: PanePage['left'] = [];
  let [count, bytes] = [0, 0];
  for (let i = 0; i < page.panes.length; i++) {
    const pane = page.panes[i]!;
    if (!unpaged.delete(pane)) continue;
    count++;
    for (const { length } of pane.parts) bytes += length;
    if (left.at(-1)?.[1] === i) left.at(-1)![1]++;
    else left.push([i, i + 1]);
  }
  return { page, left, count, bytes };
}
