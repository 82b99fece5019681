import { BlobWriter } from '../storage/blobs.ts';
import { box, boxBlobs, type TaggedHead, unbox } from '../storage/head.ts';
import type { Ports } from '../storage/ports.ts';
import type { Box, Head, Manifest, OpenPlan, Publication } from '../storage/records.ts';
import { Lease } from './lease.ts';
import type { Runtime } from './runtime.ts';

/** The parts of the head that may be too large for it. */
export interface Contents {
  manifest: Manifest;
  plan: OpenPlan | undefined;
  unpublished: Publication[] | undefined;
}

export type Changes = Partial<Contents & Omit<Head, keyof Contents>>;

const CACHED_MANIFEST = 'manifest';

/** Reads a head's contents. It races with whoever holds the lease, who may delete them meanwhile. */
export async function readContents({ ports, cache }: Pick<Runtime, 'ports' | 'cache'>, head: Head): Promise<Contents> {
  const cached = cache.take(CACHED_MANIFEST) as { blob: string; manifest: Manifest } | undefined;
  const isCached = cached !== undefined && boxBlobs(head.manifest)[0] === cached.blob;
  const manifest = isCached ? cached.manifest : await unbox(ports, head.manifest);
  cacheManifest(cache, head, manifest);
  return {
    manifest,
    plan: head.plan && (await unbox(ports, head.plan)),
    unpublished: head.unpublished && (await unbox(ports, head.unpublished)),
  };
}

function cacheManifest(cache: Runtime['cache'], { manifest: boxed }: Head, manifest: Manifest): void {
  if ('ref' in boxed) cache.put(CACHED_MANIFEST, { blob: boxed.ref.blob, manifest }, boxed.ref.length * 20);
}

/** The head with its contents opened, for whoever holds the lease. */
export class Ledger {
  readonly lease: Lease;
  contents: Contents;
  /** Blobs that held earlier contents, for the next clean. */
  readonly replaced: string[] = [];
  readonly #ports: Ports;
  readonly #cache: Runtime['cache'];

  private constructor({ ports, cache }: Pick<Runtime, 'ports' | 'cache'>, lease: Lease, contents: Contents) {
    this.#ports = ports;
    this.#cache = cache;
    this.lease = lease;
    this.contents = contents;
  }

  static async take(runtime: Pick<Runtime, 'ports' | 'cache'>, seen: TaggedHead, contents: Contents, duration: number) {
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
    for (const name of names) boxes[name] = changes[name] && box(changes[name], blobs);
    await blobs.flush();

    const replaced = names.flatMap((name) => boxBlobs(this.head[name]));
    await this.lease.write({ ...changes, ...boxes } as Partial<Head>, options);
    this.replaced.push(...replaced);
    this.contents = { ...this.contents, ...Object.fromEntries(names.map((name) => [name, changes[name]])) };
    cacheManifest(this.#cache, this.head, this.contents.manifest);
  }
}
