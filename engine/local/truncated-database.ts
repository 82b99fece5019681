import { closeSync, fstatSync, openSync, readSync } from 'node:fs';

// Where a 64-bit, little-endian LMDB keeps these in each of its first two pages.
const MAGIC = { at: 24, value: 0xbeefc0de };
const PAGE_SIZE_AT = 48;
const ROOTS_AT = [88, 136];
const HEADER_BYTES = 144;

/**
 * Whether an LMDB file ends before a root of its trees, as after a copy that broke off. LMDB itself would read past the
 * end of its map, which kills the process. The last page in use is no guide: a sound file may end before it.
 */
export function isTruncated(file: string): boolean {
  const descriptor = openSync(file, 'r+');
  const headerAt = (position: number): Buffer => {
    const header = Buffer.alloc(HEADER_BYTES);
    readSync(descriptor, header, { position });
    return header;
  };
  try {
    const first = headerAt(0);
    if (first.readUInt32LE(MAGIC.at) !== MAGIC.value) return fstatSync(descriptor).size < HEADER_BYTES;
    const pageSize = first.readUInt32LE(PAGE_SIZE_AT);
    const roots = [first, headerAt(pageSize)].flatMap((header) => ROOTS_AT.map((at) => header.readBigInt64LE(at)));
    // Taken last, because a writer may be adding pages.
    return fstatSync(descriptor).size < (Math.max(1, ...roots.map(Number)) + 1) * pageSize;
  } finally {
    closeSync(descriptor);
  }
}
