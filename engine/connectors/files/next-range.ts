/** Decides how much of one waiting file a batch takes. */
import type { Log, ObjectInfo, Ports } from '../../storage/ports.ts';
import type { Progress } from './memory.ts';
import type { InputFormat, RecordFile } from '../../formats/input-format.ts';
import { compareCopy } from './after-restore.ts';
import { findRotated } from './rotation.ts';
import type { SizedRange } from './splits.ts';
import type { SizeCheck } from './size-check.ts';
import { MARK_BYTES, type StoredFile } from './stored-file.ts';

export interface Candidate {
  info: ObjectInfo;
  file: StoredFile;
  progress: Progress;
  /** It was written to so lately that its writer may not have finished. */
  isFresh: boolean;
  /** Otherwise it is taken at its size if that fits, which saves a request. */
  isInspected: boolean;
  sizes: SizeCheck;
}

/** What is left of the batch's budget. */
export interface Allowance {
  bytes: number;
  records: number;
  /** The bytes that an empty batch has room for, and that no batch may pass. */
  whole: number;
  cap: number;
  isEmpty: boolean;
  hasUninspected?: boolean;
}

export interface Decision {
  /** `full`: the rest waits for room. `unsettled`: it waits for its writer. */
  outcome: 'done' | 'full' | 'unsettled';
  progress: Progress;
  sized?: SizedRange;
  records?: number;
}

/** Each batch unpacks a compressed file from its start, so the steps grow with the distance, to keep the work linear. */
const COMPRESSED_STEP_SHARE = 1 / 4;

export async function nextRange(
  candidate: Candidate,
  allowance: Allowance,
  format: InputFormat,
  ports: Pick<Ports, 'objects' | 'log'>,
): Promise<Decision> {
  const { info, file, progress } = candidate;
  const { version, inode, size } = info;
  const seen = { ...progress, version, inode, isAwaited: false };
  let start = progress.offset;
  const hasChanged = start > 0 && progress.version !== version;
  const mayBeCopy = hasChanged && progress.isAwaited;
  if (mayBeCopy && candidate.isFresh && !progress.mark) return { outcome: 'unsettled', progress };
  if (mayBeCopy && (await compareCopy(file, info, progress)) === 'same') {
    if (start === size || start >= (progress.length ?? 0)) return { outcome: 'done', progress: seen };
  } else if (hasChanged) {
    const resumed = await resume(candidate, format, ports);
    // Without its inode, the file counts as new once it is renamed.
    if (resumed === undefined) return { outcome: 'done', progress: { offset: start, mark: progress.mark, version } };
    start = resumed;
  }
  if (size === 0) return { outcome: 'done', progress: seen };

  const fits = size - start <= allowance.bytes && allowance.records === Infinity;
  if (start === 0 && fits && !candidate.isInspected)
    return take(candidate, seen, { start, end: undefined, bytes: size });
  if (format.isPacked || (await file.isCompressed())) return nextPackedRange(candidate, seen, start, allowance, format);
  if (start >= size) return { outcome: 'done', progress: seen };
  if (fits && !candidate.isFresh) return take(candidate, seen, { start, end: size, bytes: size - start });
  if (waitsForNextBatch(size - start, allowance)) return { outcome: 'full', progress };

  const records = await format.open(file);
  const isOpen = candidate.isFresh;
  if (isOpen && !records.encoding) return { outcome: 'unsettled', progress: seen };
  const reached = await records.advance(start, { bytes: allowance.bytes, records: allowance.records, isOpen });
  const bytes = reached.offset - start;
  if (bytes > allowance.bytes && !allowance.isEmpty) return { outcome: 'full', progress };
  const isLimited = size - start > allowance.bytes || reached.records >= allowance.records;
  const endsInMidRecord = isOpen && reached.offset < size && (bytes === 0 || !isLimited);
  // A file that was written in one go stays in one batch. One that keeps growing gives its finished lines.
  const keepsGrowing = progress.version !== undefined && (progress.version !== version || start > 0);
  if (endsInMidRecord && (bytes === 0 || !keepsGrowing)) {
    return { outcome: 'unsettled', progress: start === progress.offset ? seen : progress };
  }
  const decision = await take(candidate, seen, { start, end: reached.offset, bytes });
  const outcome = reached.offset >= size ? 'done' : endsInMidRecord ? 'unsettled' : 'full';
  return { ...decision, outcome, records: reached.records };
}

/** A file that fits in a batch of its own is not spread over two. */
function waitsForNextBatch(bytes: number, allowance: Allowance): boolean {
  return !allowance.isEmpty && bytes > allowance.bytes && bytes <= allowance.whole;
}

async function take(
  { info, file }: Candidate,
  seen: Progress,
  { start, end, bytes }: { start: number; end: number | undefined; bytes: number },
): Promise<Decision> {
  const { path, size, version, inode } = info;
  const mayGoOn = end !== undefined && (inode !== undefined || end < size) && seen.length === undefined;
  const mark = mayGoOn ? await file.markAt(end) : undefined;
  const range = { path, size, version, start, ...(end !== undefined && { end }), ...(mark && { mark }) };
  return { outcome: 'done', progress: { ...seen, offset: end ?? size, mark }, sized: { range, bytes } };
}

/** For a file whose offsets are not those of its stored bytes. */
async function nextPackedRange(
  candidate: Candidate,
  seen: Progress,
  start: number,
  allowance: Allowance,
  format: InputFormat,
): Promise<Decision> {
  const { info, file, progress, sizes } = candidate;
  if (candidate.isFresh) return { outcome: 'unsettled', progress: start === progress.offset ? seen : progress };
  let length = format.isPacked ? (await format.open(file)).length : start === 0 ? undefined : progress.length;
  if (!format.isPacked) sizes.noteCompressed(info);
  // Those before it were taken at their sizes, and may be compressed too.
  if (allowance.hasUninspected && sizes.findings.hasUnnamedGzip) return { outcome: 'full', progress };
  // A rotated copy goes on from where its original was left.
  if (start > 0 && start >= (length ??= await file.measure()))
    return { outcome: 'done', progress: { ...seen, length } };
  let estimate = length === undefined ? await file.estimateLength() : length - start;
  const seemsToFit = estimate <= allowance.bytes && allowance.records === Infinity;
  if (seemsToFit && length === undefined) estimate = await sizes.confirm(file, estimate, allowance.bytes);
  if (seemsToFit && estimate <= allowance.bytes && !format.isPacked) {
    return take(candidate, seen, { start, end: undefined, bytes: estimate });
  }
  if (!allowance.isEmpty && estimate > allowance.bytes) return { outcome: 'full', progress };

  // Measuring also finds a damaged or oversized file before any of it is taken.
  length ??= await file.measure();
  const grownStep = Math.min(allowance.cap, Math.max(allowance.bytes, Math.floor(start * COMPRESSED_STEP_SHARE)));
  const step = allowance.isEmpty && !format.isPacked ? grownStep : allowance.bytes;
  const limits = { bytes: Math.min(step, length - start), records: allowance.records };
  const { offset, records } = await (await format.open(file)).advance(start, limits);
  if (offset === start) return { outcome: 'done', progress: seen };
  const decision = await take(candidate, { ...seen, length }, { start, end: offset, bytes: offset - start });
  // Its stored bytes tell whether it is still the same file, after a touch or a restore.
  if (format.isPacked && offset < length) decision.progress.mark = await file.markAt(info.size);
  return { ...decision, outcome: offset < length ? 'full' : 'done', records };
}

/** Where to go on in a file that has changed since some of it was read, or `undefined` if it is another file now. */
async function resume(
  { file, progress }: Candidate,
  format: InputFormat,
  { objects, log }: Pick<Ports, 'objects' | 'log'>,
): Promise<number | undefined> {
  const { offset, mark } = progress;
  if (mark && (await file.matchesMark(mark))) {
    if (format.isPacked) return offset;
    const hasGrown = file.size > offset || (await file.isCompressed());
    if (hasGrown) return afterLineEnd(file, await format.open(file), offset, log);
    // The mark vouches for the whole of a small file, and only for the ends of a larger one.
    if (offset > 2 * MARK_BYTES)
      log.warn(`${file.path} was touched or edited after it was read, and is not read again.`);
    return offset;
  }
  // If it has been rotated this moment, the next cut sees the new name and starts it afresh.
  if (mark && (await findRotated(objects, { path: file.path, mark }, Infinity))) return undefined;
  log.warn(
    `${file.path} has been changed or replaced since it was first seen, and is not read again. ` +
      'To have all of it read as a new file, give it a new name.',
  );
  return undefined;
}

/** The last line that was read may have had no line end then, or only half of one. */
async function afterLineEnd(file: StoredFile, { encoding, ignoresLines }: RecordFile, offset: number, log: Log) {
  if (!encoding || ignoresLines) return offset;
  const { unit } = encoding;
  const around = encoding.units(await file.slice(Math.max(0, offset - unit), offset + 2 * unit));
  const lateEnding = /^(?:\r(\n)|[^\r\n](\r\n?|\n))/.exec(around);
  if (lateEnding) return offset + (lateEnding[1] ?? lateEnding[2]!).length * unit;
  if (/^[^\r\n]./s.test(around)) {
    log.warn(
      `${file.path} grew in the middle of a line that had been read, so the line at byte ${offset} counts as two. ` +
        'Write files under a name that starts with a dot and then rename them, or raise settleTime.',
    );
  }
  return offset;
}
