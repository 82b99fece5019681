/** Reading without the lease, while the pipeline goes on committing and deleting what it no longer needs. */
import { MillraceError } from '../errors.ts';
import { BlobMissingError, type Storage } from '../storage/blobs.ts';
import { readHead, type TaggedHead } from '../storage/head.ts';
import type { Manifest } from '../storage/records.ts';
import { isRememberedId } from '../plan/timeline.ts';

const MAX_TRIES = 50;

/** Calls `read` with a fresh head until all that it reads of that one commit is still there. */
export async function readCommitted<T>(storage: Storage, read: (seen: TaggedHead) => Promise<T>): Promise<T> {
  const missed = new Set<string>();
  while (missed.size < MAX_TRIES) {
    try {
      return await read(await readHead(storage));
    } catch (error) {
      // A blob is deleted only once no head refers to it. So one that a later head still needs has been lost.
      if (!(error instanceof BlobMissingError) || missed.has(error.message)) throw error;
      missed.add(error.message);
    }
  }
  throw new MillraceError(
    'transient',
    'The pipeline replaces its data faster than it can be read. Run `millrace pause`, and try again.',
  );
}

export function storedIds({ shapes, sources, stores }: Manifest): string[] {
  return [...new Set([...shapes.keys(), ...sources.keys(), ...stores.keys()])].filter((id) => !isRememberedId(id));
}

export function listIds(ids: readonly string[]): string {
  return ids.map((id) => JSON.stringify(id)).join(', ');
}
