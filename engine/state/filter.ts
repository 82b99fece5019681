/**
 * A split-block Bloom filter over hashes, of 20 bits a key. A key sets one bit in each word of one cell, so a test reads one
 * cache line. On S3 each mistake costs a request, and a key is tested against every run, so mistakes must be rare.
 */

const BITS_PER_KEY = 20;
const CELL_WORDS = 8;
const CELL_BYTES = 4 * CELL_WORDS;

export const filterBytes = (keys: number) => Math.ceil((keys * BITS_PER_KEY) / 8 / CELL_BYTES) * CELL_BYTES;

export function buildFilter(hashes: Uint32Array): Buffer {
  const bytes = Buffer.alloc(filterBytes(hashes.length));
  const cells = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  for (let i = 0; i < hashes.length; i++) add(cells, hashes[i]! | 0);
  return bytes;
}

/** Apart from its loop, since V8 drops a loop's compiled code at each full collection. */
function add(cells: DataView, hash: number): void {
  const cell = cellOf(cells, hash);
  for (let at = cell, bits = mix(hash, 0x85ebca6b); at < cell + CELL_BYTES; at += 4, bits = next(bits)) {
    cells.setInt32(at, cells.getInt32(at, true) | (1 << (bits >>> 27)), true);
  }
}

/** It is wrong for about one in 2,500 of the hashes that are absent. */
export function mayHold(cells: DataView, hash: number): boolean {
  const cell = cellOf(cells, hash);
  // Four words before each branch, which the processor then nearly always foresees.
  for (let at = cell, bits = mix(hash, 0x85ebca6b); at < cell + CELL_BYTES;) {
    let found = 1;
    for (let i = 0; i < 4; i++, at += 4, bits = next(bits)) found &= cells.getInt32(at, true) >>> (bits >>> 27);
    if (found === 0) return false;
  }
  return true;
}

/** A segment's hashes are neighbours, so they are spread again. */
function mix(hash: number, factor: number): number {
  const mixed = Math.imul(hash ^ (hash >>> 15), factor);
  return Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35) ^ (mixed >>> 16);
}

const next = (bits: number) => Math.imul(bits, 0x9e3779b1);

function cellOf(cells: DataView, hash: number): number {
  return Math.floor(((mix(hash, 0x2c1b3c6d) >>> 0) / 2 ** 32) * (cells.byteLength / CELL_BYTES)) * CELL_BYTES;
}
