import { BlobWriter } from '../storage/blob-writer.ts';
import { box, boxBlobs, type TaggedHead, unbox } from '../storage/head.ts';
import { eachBlob } from '../storage/manifest-blobs.ts';
import { closePages, openPages, pageBlobs, type Pages } from '../storage/pane-pages.ts';
import type { Ports } from '../storage/ports.ts';
import type { Box, Head, Manifest, OpenPlan, Unpublished } from '../storage/records.ts';
import { Lease } from './lease.ts';
import type { Runtime } from './runtime.ts';

/** The parts of the head that may be too large for it. */
export interface Contents {
  manifest: Manifest;
  plan: OpenPlan | undefined;
  unpublished: Unpublished[] | undefined;
}

export type Changes = Partial<Contents & Omit<Head, keyof Contents>>;

/** A ledger's contents, with the pages that the manifest's long windows are listed in. */
export interface OpenContents extends Contents {
  pages: Pages;
}

const CACHED = 'manifest';

interface Cached extends Pick<OpenContents, 'manifest' | 'pages'> {
  blob: string | undefined;
}

/** Reads a head's contents. It races with whoever holds the lease, who may delete them meanwhile. */
export async function readContents(
  { ports, cache }: Pick<Runtime, 'ports' | 'cache'>,
  head: Head,
): Promise<OpenContents> {
  const cached = cache.take(CACHED) as Cached | undefined;
  const isCached = cached?.blob !== undefined && boxBlobs(head.manifest)[0] === cached.blob;
  const { manifest, pages } = isCached
    ? cached
    : await openPages(ports, await unbox(ports, head.manifest), cached?.pages);
  remember(cache, head, { manifest, pages });
  return {
    manifest,
    pages,
    plan: head.plan && (await unbox(ports, head.plan)),
    unpublished: head.unpublished && (await unbox(ports, head.unpublished)),
  };
}

/** Visits the blobs that hold the last commit. */
export function eachCommittedBlob(head: Head, { manifest, pages }: OpenContents, visit: (blob: string) => void): void {
  [...boxBlobs(head.manifest), ...pageBlobs(pages)].forEach(visit);
  eachBlob(manifest, visit);
}

function remember(cache: Runtime['cache'], head: Head, { manifest, pages }: Omit<Cached, 'blob'>): void {
  // The scheduler holds it anyway, so it counts for nothing.
  cache.put(CACHED, { blob: boxBlobs(head.manifest)[0], manifest, pages } satisfies Cached, 0);
}

/** The head with its contents opened, for whoever holds the lease. */
export class Ledger {
  readonly lease: Lease;
  contents: OpenContents;
  /** Blobs that held earlier contents, and may be dead, for the next clean. */
  readonly replaced: string[] = [];
  readonly #ports: Ports;
  readonly #cache: Runtime['cache'];

  private constructor({ ports, cache }: Pick<Runtime, 'ports' | 'cache'>, lease: Lease, contents: OpenContents) {
    this.#ports = ports;
    this.#cache = cache;
    this.lease = lease;
    this.contents = contents;
  }

  static async take(
    runtime: Pick<Runtime, 'ports' | 'cache'>,
    seen: TaggedHead,
    contents: OpenContents,
    duration: number,
  ) {
    return new Ledger(runtime, await Lease.take(runtime.ports, seen, duration), contents);
  }

  get head(): Head {
    return this.lease.head;
  }

  /** One conditional write. Whatever does not fit in the head is made durable first. */
  async write(changes: Changes, options?: { release: boolean }): Promise<void> {
    const blobs = new BlobWriter(this.#ports, this.head.batch + 1);
    const boxes: Partial<Record<keyof Contents, Box<unknown>>> = {};
    const names = (['manifest', 'plan', 'unpublished'] as const).filter((name) => name in changes);
    const paged = changes.manifest && closePages(changes.manifest, this.contents.pages, blobs);
    await blobs.flush();
    const stored = { ...changes, manifest: paged?.stored() };
    for (const name of names) boxes[name] = stored[name] && box(stored[name], blobs);
    await blobs.flush();

    const replaced = [
      ...names.flatMap((name) => boxBlobs(this.head[name])),
      ...(paged ? pageBlobs(this.contents.pages) : []),
    ];
    await this.lease.write({ ...changes, ...boxes } as Partial<Head>, options);
    this.replaced.push(...replaced);
    const { pages } = paged ?? this.contents;
    this.contents = { ...this.contents, pages, ...Object.fromEntries(names.map((name) => [name, changes[name]])) };
    remember(this.#cache, this.head, this.contents);
  }
}
