import { comparePaths } from '../../storage/port-rules.ts';
import type { FileIndex } from './file-index.ts';
import { PAGE_SIZE } from './listing.ts';
import type { Tables } from './memory.ts';

/** Adds pages, inodes and departures to a memory of format 1. That was always held whole, so its paths can be. */
export async function upgrade({ files, pages, departed, departures }: Tables, index: FileIndex): Promise<void> {
  const paths: string[] = [];
  for await (const [path, { inode }] of files.scan()) {
    paths.push(path);
    index.noteInode(inode, path, true);
  }
  paths.sort(comparePaths);
  const starts = paths.map((_, i) => i).filter((i) => i % PAGE_SIZE === 0);
  await pages.load(starts.map((start) => paths[start - 1] ?? ''));
  for (const start of starts) {
    const end = start + PAGE_SIZE;
    const page = { paths: paths.slice(start, end), ...(end < paths.length && { until: paths[end - 1] }) };
    pages.set(paths[start - 1] ?? '', page);
  }

  const gone: [inode: string, at: number][] = [];
  for await (const [inode, { at }] of departed.scan()) gone.push([inode, at]);
  await departures.push(gone.sort((a, b) => a[1] - b[1]));
}
