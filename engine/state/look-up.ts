/** Finds keys in runs that are in order of hash, reading only the blocks that may hold them. */
import { mapConcurrently } from '../concurrently.ts';
import { firstWhere } from '../sorted.ts';
import type { Run, SortedSegment } from '../storage/records.ts';
import type { Entry } from './entry.ts';
import { mayHold } from './filter.ts';
import { type HashOrder, prefetch } from './hash-order.ts';
import { type Block, Row } from './rows.ts';
import type { IndexedSegment } from './segment.ts';
import type { SegmentFiles } from './segment-files.ts';

type Found = (entry: Entry, row: Row) => void;

/** `isFound` is by place in the order. */
interface Search extends HashOrder {
  files: SegmentFiles;
  /** Whether filters are worth fetching. */
  filter: boolean;
  isFound: Uint8Array;
  found: Found;
}

/** The places of the keys that a segment might hold. */
interface Share {
  segment: SortedSegment;
  from: number;
  to: number;
}

interface Candidate {
  block: number;
  places: number[];
}

/** Reading this many blocks in passing costs less than another request. */
const MAX_GAP_BLOCKS = 4;
const MAX_READ_BYTES = 2 * 1024 * 1024;
const CONCURRENT_SEGMENTS = 8;
const CONCURRENT_READS = 4;
/** For fewer keys, their blocks are smaller than the filters. */
const WORTH_FILTERS_KEYS = 3;
/** Up to this size, all the filters are fetched at once, which spares a cold start one round trip for each run. */
const EAGER_FILTER_BYTES = 16 * 1024 * 1024;

/** Calls `found` with the newest row of each key that has one. */
export async function lookUp(files: SegmentFiles, runs: readonly Run[], keys: HashOrder, found: Found): Promise<void> {
  const filter = keys.hashes.length >= WORTH_FILTERS_KEYS;
  const shares = runs.map((run) => sharesOf(run, keys.hashes));
  const segments = shares.flat().map(({ segment }) => segment);
  const unopened = filter ? segments.filter((segment) => !files.atHand(segment, { filter })) : [];
  const filterBytes = segments.reduce((sum, { length, index }) => sum + length - index, 0);
  if (unopened.length > 0 && filterBytes <= Math.min(EAGER_FILTER_BYTES, files.limits.cacheBytes)) {
    await mapConcurrently(unopened, CONCURRENT_SEGMENTS * CONCURRENT_READS, (segment) =>
      files.open(segment, { filter }),
    );
  }
  const search: Search = { ...keys, files, filter, isFound: new Uint8Array(keys.hashes.length), found };
  for (const run of shares.toReversed()) {
    const rest = run.flatMap((share) => searchSegment(share, search) ?? []);
    if (rest.length > 0) await mapConcurrently(rest, CONCURRENT_SEGMENTS, (finish) => finish());
  }
}

function sharesOf(
  { segments, from: [, least] = [0, 0], hashes: [low, high] = [0, Infinity] }: Run,
  hashes: Uint32Array,
): Share[] {
  return segments.flatMap((segment) => {
    const from = firstWhere(hashes, (hash) => hash >= Math.max(segment.first[1], least, low));
    const to = firstWhere(hashes, (hash) => hash > segment.last[1] || hash >= high);
    return from < to ? [{ segment, from, to }] : [];
  });
}

/** Does what it can from the cache, which in a warm process is often all, and gives what is left to do. */
function searchSegment(share: Share, search: Search): (() => Promise<void>) | undefined {
  const { files, filter, isFound } = search;
  const firstMissing = isFound.indexOf(0, share.from);
  if (firstMissing < 0 || firstMissing >= share.to) return undefined;
  const open = files.atHand(share.segment, { filter });
  if (open) return searchOpen(share, open, search);
  return async () => searchOpen(share, await files.open(share.segment, { filter }), search)?.();
}

function searchOpen({ segment, from, to }: Share, open: IndexedSegment, search: Search) {
  const { files } = search;
  const { count } = open.index;
  const reads: Candidate[][] = [];
  const mostBlocks = (MAX_READ_BYTES * count) / segment.size;
  const mostGap = Math.min(MAX_GAP_BLOCKS, (MAX_GAP_BLOCKS * files.limits.blockBytes * count) / segment.size + 1);
  for (const each of candidatesOf(open, search, from, to)) {
    const cached = open.blocks[each.block];
    const read = reads.at(-1);
    if (cached) searchBlock(cached, each.places, search);
    else if (read && each.block - read.at(-1)!.block <= mostGap && each.block - read[0]!.block < mostBlocks)
      read.push(each);
    else reads.push([each]);
  }
  if (reads.length === 0) return undefined;
  return async () => {
    await mapConcurrently(reads, CONCURRENT_READS, async (read) => {
      const first = read[0]!.block;
      const blocks = await files.blocks(segment, open, first, read.at(-1)!.block + 1);
      for (const { block, places } of read) {
        searchBlock(blocks[block - first]!, places, search);
        // A block that the filter was wrong about is unlikely to be wanted again.
        if (places.some((place) => search.isFound[place])) files.keep(segment, open, block, [blocks[block - first]!]);
      }
    });
  };
}

/** The places of the keys that each block may hold. */
function candidatesOf({ index, filter }: IndexedSegment, { hashes, isFound }: Search, from: number, to: number) {
  const byBlock: Candidate[] = [];
  for (let place = from, nextStart = 0; place < to; place++) {
    const hash = hashes[place]!;
    if (isFound[place] || (filter && !mayHold(filter, hash | 0))) continue;
    if (hash < nextStart) {
      byBlock[byBlock.length - 1]!.places.push(place);
      continue;
    }
    const block = index.blockAt(0, hash);
    nextStart = index.firstHashOf(block + 1);
    byBlock.push({ block, places: [place] });
  }
  return byBlock;
}

/** Both are in order of hash, so one pass serves all the keys. */
function searchBlock(block: Block, places: readonly number[], search: Search): void {
  const { entries, indexes, hashes, isFound, found } = search;
  if (places.length > 1) prefetch(search, places);
  const row = new Row().open(block);
  for (let first = 0, wanted = hashes[places[0]!]!; row.nextFrom(wanted);) {
    for (; wanted < row.hash; wanted = hashes[places[first]!]!) if (++first === places.length) return;
    if (wanted !== row.hash) continue;
    for (let i = first; i < places.length && hashes[places[i]!] === wanted; i++) {
      const place = places[i]!;
      const entry = entries[indexes[place]!]!;
      if (isFound[place] || !row.hasKey(entry.id)) continue;
      isFound[place] = 1;
      found(entry, row);
    }
  }
}
