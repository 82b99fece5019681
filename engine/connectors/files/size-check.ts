/**
 * A file's size can understate its content: a compressed file may have any name, and gzip's last four bytes give only
 * the length of its last member, modulo 4 GiB. To be sure takes a request or an unpacking, so it is done for all once
 * one file has misled. Other codecs state no length, and are always measured. Until a file has misled, a batch can pass
 * the cap.
 */
import { COMPRESSED_NAME } from '../../formats/compression/codecs.ts';
import type { ObjectInfo } from '../../storage/ports.ts';
import { HEAD_BYTES, type StoredFile } from './stored-file.ts';

/** How the files of a source have misled so far. It is part of the cursor. */
export interface SizeFindings {
  hasUnnamedGzip?: true;
  hasUnderstatedGzip?: true;
}

/** The most that deflate can expand. */
const MAX_EXPANSION = 1032;

export class SizeCheck {
  readonly findings: SizeFindings = {};
  readonly #known: SizeFindings;
  readonly #cap: number;
  readonly #checksAll: boolean;
  /** The most that the files since the last sample could hold. */
  #unsampled = 0;

  constructor(known: SizeFindings, cap: number, checksAll: boolean) {
    this.#known = known;
    this.#cap = cap;
    this.#checksAll = checksAll;
  }

  /** Whether to read a file's first bytes even if it seems to fit. Ask once for each file. */
  inspects(info: ObjectInfo): boolean {
    if (isAlwaysInspected(info) || this.#checksAll || this.#has('hasUnnamedGzip')) return true;
    if ((this.#unsampled += info.size * MAX_EXPANSION) <= this.#cap) return false;
    this.#unsampled = 0;
    return true;
  }

  noteCompressed(info: ObjectInfo): void {
    if (!isAlwaysInspected(info)) this.findings.hasUnnamedGzip = true;
  }

  /** The length of a compressed file that seems to fit in `limit`, or some number above that if it does not. */
  async confirm(file: StoredFile, estimate: number, limit: number): Promise<number> {
    const isInDoubt = this.#checksAll || this.#has('hasUnderstatedGzip') || (await file.statedLength()) < file.size;
    // A file that is all in its head has been fetched already.
    if (!isInDoubt && file.size > HEAD_BYTES) return estimate;
    // The task that reads a damaged file will say so.
    const length = await file.measure(limit).catch(() => estimate);
    if (length > estimate && (await file.statedLength()) > 0) this.findings.hasUnderstatedGzip = true;
    return length;
  }

  #has(finding: keyof SizeFindings): boolean {
    return this.#known[finding] ?? this.findings[finding] ?? false;
  }
}

/** On disk a look costs nothing. */
function isAlwaysInspected({ inode, path }: ObjectInfo): boolean {
  return inode !== undefined || COMPRESSED_NAME.test(path);
}
