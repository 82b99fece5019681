import type { Waiting } from '../../storage/records.ts';
import type { SizeFindings } from './size-check.ts';
import type { Bounds } from './stored-queue.ts';

/** Its own bounds are those of the waiting files. */
export interface FileCursor extends Bounds, SizeFindings {
  waitingBytes: number;
  /** When to begin another listing, in case a change went unreported. */
  listAt: number;
  /** The listing that is under way. */
  listing?: ListingPosition;
  /** Absent from the cursors of format 1, whose memory has no pages and no inodes. */
  queues?: Queues;
  /** What `newFilesOnly` goes by. */
  startedAt?: number;
  /** The least `place` of the waiting files, all of which are numbered below `next`. */
  passedOver?: Bounds;
}

export interface ListingPosition {
  /** The end of the last page that was listed, or empty. */
  after: string;
  /** The rechecks numbered below this were queued before it began. */
  rechecks: number;
  /** It is the one in which `newFilesOnly` skips files. */
  isFirst?: boolean;
  /** It is the first to look for rotated files, so those that it finds are old. */
  isBaseline?: boolean;
}

/** `place` is where it first stood in the queue, if it has since gone to the back unread, to wait for its writer. */
export type WaitingFile = [path: string, bytes: number, place?: number];

export interface Queues {
  /** Those numbered below `due` have seen a whole listing go by. */
  rechecks: Bounds & { due: number };
  departures: Bounds;
}

/** A queue of S3 events loses next to nothing, so a listing beside it is rare. */
export const LONGEST_BETWEEN_LISTINGS_MS = 60 * 60_000;

export const NO_QUEUES: Queues = { rechecks: { first: 0, next: 0, due: 0 }, departures: { first: 0, next: 0 } };

export const START: FileCursor = { first: 0, next: 0, waitingBytes: 0, listAt: 0, queues: NO_QUEUES };

/** Whether a cut has work to do even if nothing is reported. */
export function hasWorkLeft({ first, next, listing, queues: { rechecks } = NO_QUEUES }: FileCursor): boolean {
  return first < next || listing !== undefined || rechecks.first < rechecks.due;
}

/** A time further ahead than any listing is ever scheduled was set by a wrong clock, and is due too. */
export function isListingDue({ listAt }: FileCursor, now: number): boolean {
  return now >= listAt || listAt - now > 2 * LONGEST_BETWEEN_LISTINGS_MS;
}

/** Notes the files that a cut has sent to the back of the queue. */
export function withPassedOver(
  { passedOver: earlier, ...cursor }: FileCursor,
  files: readonly WaitingFile[],
): FileCursor {
  const kept = earlier && cursor.first < earlier.next ? earlier : undefined;
  const first = files.reduce((least, [, , place = Infinity]) => Math.min(least, place), Infinity);
  if (first === Infinity) return { ...cursor, ...(kept && { passedOver: kept }) };
  return { ...cursor, passedOver: { first: Math.min(first, kept?.first ?? Infinity), next: cursor.next } };
}

/** What holds watermarks back. A listing that is under way may yet find any number of files. */
export function waitingAt({ first, next, listing, passedOver }: FileCursor): Waiting | undefined {
  if (first === next && !listing) return undefined;
  return { read: Math.min(first, passedOver?.first ?? first), until: listing ? Infinity : next };
}
