/** The blobs that a manifest refers to. */
import type { BlobRef } from './blobs.ts';
import type { Manifest, Store, StoredKeys, Unpublished } from './records.ts';

export function refsOf({ segments, tree }: StoredKeys): BlobRef[] {
  return [...segments, ...[...(tree?.rows ?? []), ...(tree?.byTime ?? [])].flatMap((run) => run.segments)];
}

/** A long window has thousands, which a batch should not gather in a list. */
function eachRef(store: Store, visit: (ref: BlobRef) => void): void {
  if (store.kind === 'state') store.shards.flatMap(refsOf).forEach(visit);
  if (store.kind !== 'panes') return;
  store.totals?.parts.forEach(visit);
  for (const { parts } of store.panes) for (let i = 0; i < parts.length; i++) visit(parts[i]!);
}

export function storeRefs(store: Store): BlobRef[] {
  const refs: BlobRef[] = [];
  eachRef(store, (ref) => refs.push(ref));
  return refs;
}

/** The size of all that a store holds, whether or not its pages have been opened. */
export function storeBytes(store: Store): number {
  let total = 0;
  if (store.kind === 'panes') for (const { bytes } of store.pages ?? []) total += bytes;
  eachRef(store, ({ length }) => (total += length));
  return total;
}

/** Of a manifest whose pages have been opened. */
export function eachBlob({ sources, stores }: Manifest, visit: (blob: string) => void): void {
  let last: string | undefined;
  // The pieces of one batch lie side by side in one blob.
  const add = ({ blob }: BlobRef) => blob === last || visit((last = blob));
  for (const { memory, tree, carried = [] } of sources.values()) {
    refsOf({ segments: memory, tree }).forEach(add);
    for (const split of carried) split.blobs?.forEach(visit);
  }
  for (const store of stores.values()) eachRef(store, add);
}

export function manifestBlobs(manifest: Manifest): string[] {
  const blobs: string[] = [];
  eachBlob(manifest, (blob) => blobs.push(blob));
  return blobs;
}

/** The blobs of a manifest that the next may not hold. It leaves out the long run of panes that a window keeps. */
export function blobsAtRisk(manifest: Manifest, next: Manifest): string[] {
  const stores = Array.from(manifest.stores, ([id, store]): [string, Store] => {
    const later = next.stores.get(id);
    if (store.kind !== 'panes' || later?.kind !== 'panes') return [id, store];
    const { panes } = store;
    const from = Math.max(0, panes.indexOf(later.panes[0]!));
    let to = from;
    while (to < panes.length && panes[to] === later.panes[to - from]) to++;
    return [id, { ...store, panes: [...panes.slice(0, from), ...panes.slice(to)] }];
  });
  return manifestBlobs({ ...manifest, stores: new Map(stores) });
}

export function stagedBlobs(outputs: readonly Unpublished[]): string[] {
  return outputs.flatMap((output) =>
    'sinkId' in output
      ? output.parts.flatMap(({ chunks }) => chunks.map(({ blob }) => blob))
      : output.parts.map((part) => ('whole' in part ? part.whole : part.packed.blob)),
  );
}
