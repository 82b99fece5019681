/**
 * A listing goes through the folder in order of path, some pages in each cut. Each page is stored, so comparing it with
 * the one before finds the deleted files, and a page that has not changed costs one key however many files it has.
 */
import { createHash } from 'node:crypto';
import { comparePaths } from '../../storage/port-rules.ts';
import type { ObjectInfo, ObjectStore } from '../../storage/ports.ts';
import type { FileIndex } from './file-index.ts';
import type { Scope } from './location.ts';
import { addStatuses, type Statuses } from './statuses.ts';
import type { Page, Table } from './memory.ts';

/** A page begins with this many objects, is divided past twice as many, and is joined to the next below a quarter. */
export const PAGE_SIZE = 500;

export interface ListingRequest {
  objects: ObjectStore;
  scope: Scope;
  pages: Table<Page>;
  index: FileIndex;
  /** The files of the pages that have changed are added to it. */
  statuses: Statuses;
  /** Asked after each page. */
  goesOn(pagesDone: number): boolean;
}

/** Lists on from the end of a page. Gives the end of the last that it listed, or `undefined` if no more follow. */
export async function listPages(request: ListingRequest, from: string): Promise<string | undefined> {
  const { objects, scope, pages } = request;
  const listing = scope.list(objects, from || undefined);
  try {
    let next = await listing.next();
    let after: string | undefined = from;
    for (let done = 0; after !== undefined && (done === 0 || request.goesOn(done)); done++) {
      await pages.load([after]);
      const stored: Page | undefined = pages.get(after);
      if (stored?.isSmall && stored.until !== undefined) {
        await join(pages, after, stored, stored.until);
        continue;
      }
      const found: ObjectInfo[] = [];
      const hasNext = () => !next.done && isWithin(next.value.path, stored?.until);
      for (; hasNext() && found.length < (stored ? 2 : 1) * PAGE_SIZE; next = await listing.next()) {
        found.push(next.value!);
      }
      const until: string | undefined = hasNext() ? found.at(-1)!.path : stored?.until;
      await replacePage(request, after, stored ?? { paths: [] }, found, until);
      after = until;
    }
    return after;
  } finally {
    await listing.return(undefined);
  }
}

export function isWithin(path: string, until: string | undefined): boolean {
  return until === undefined || comparePaths(path, until) <= 0;
}

async function join(pages: Table<Page>, key: string, page: Page, nextKey: string): Promise<void> {
  await pages.load([nextKey]);
  const { paths, digest: _, ...next } = pages.get(nextKey) ?? { paths: [] };
  pages.delete(nextKey);
  const joined = [...page.paths, ...paths];
  pages.set(key, { ...next, paths: joined, isSmall: next.isSmall === true && joined.length < PAGE_SIZE / 4 });
}

async function replacePage(
  { objects, scope, pages, index, statuses }: ListingRequest,
  key: string,
  stored: Page,
  found: ObjectInfo[],
  until: string | undefined,
): Promise<void> {
  const files = found.filter(({ path }) => scope.includes(path));
  const isSmall = found.length < PAGE_SIZE / 4;
  const digest = createHash('sha256')
    .update(JSON.stringify([until, isSmall, files.map(({ path, version, archive }) => [path, version, archive])]))
    .digest('base64url')
    .slice(0, 22);
  if (digest === stored.digest) return;

  const paths = files.map(({ path }) => path);
  for (const file of files) statuses.set(file.path, file);
  const present = new Set(paths);
  const lost = stored.paths.filter((path) => isWithin(path, until) && !present.has(path));
  for (const path of [...paths, ...lost]) index.listed.add(path);
  for (const path of lost) if (!scope.includes(path)) statuses.set(path, undefined);
  // A file that is forgotten by mistake is read twice, and a listing may miss one that has just been made again.
  await addStatuses(objects, statuses, lost);
  paths.push(...lost.filter((path) => statuses.get(path)));

  store(pages, key, { paths, digest, isSmall }, until);
  if (until === undefined || until === stored.until) return;
  await pages.load([until]);
  store(pages, until, { paths: stored.paths.filter((path) => !isWithin(path, until)) }, stored.until);
}

function store(pages: Table<Page>, key: string, page: Page, until: string | undefined): void {
  if (until !== undefined) pages.set(key, { ...page, until });
  else if (page.paths.length > 0) pages.set(key, page);
  else pages.delete(key);
}
