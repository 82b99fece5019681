// Objects that are too large for one request.
import { createHash } from 'node:crypto';
import {
  AbortMultipartUploadCommand,
  CompleteMultipartUploadCommand,
  CreateMultipartUploadCommand,
  PutObjectCommand,
  type S3Client,
  UploadPartCommand,
  UploadPartCopyCommand,
} from '@aws-sdk/client-s3';
import { mapConcurrently } from '../concurrently.ts';
import { ObjectExistsError, type ObjectInfo, type ObjectWriter, type WriteOptions } from '../storage/ports.ts';
import { awsFailure, statusOf } from './failures.ts';
import { PART_BYTES } from './limits.ts';
import { copySourceOf, type S3Location, urlOf } from './s3-paths.ts';
import { payerOf } from './s3-requester-pays.ts';

const MAX_PARTS = 10_000;
const COPY_PART_BYTES = 512 * 1024 * 1024;
const CONCURRENT_COPIES = 8;

/** Where to write, and on what condition. */
export interface S3Target extends S3Location {
  IfNoneMatch?: '*';
}

type Upload = S3Location & { UploadId: string | undefined };

export function targetOf(location: S3Location, options: WriteOptions | undefined): S3Target {
  return { ...location, ...(options?.ifAbsent && { IfNoneMatch: '*' }) };
}

function writeFailure(target: S3Target, error: unknown): Error {
  if (error instanceof ObjectExistsError) return error;
  const exists = target.IfNoneMatch !== undefined && statusOf(error) === 412;
  return exists ? new ObjectExistsError(urlOf(target)) : awsFailure(`write ${urlOf(target)}`, error);
}

/** A bucket with Object Lock retention refuses a body that has no checksum. Every S3-like store knows this one. */
function withChecksum(Body: Uint8Array) {
  return { Body, ContentMD5: createHash('md5').update(Body).digest('base64') };
}

async function begin(client: S3Client, { Bucket, Key }: S3Location): Promise<Upload> {
  const location = { Bucket, Key, ...payerOf(Bucket) };
  const { UploadId } = await client.send(new CreateMultipartUploadCommand(location));
  return { ...location, UploadId };
}

async function complete(client: S3Client, target: S3Target, upload: Upload, etags: (string | undefined)[]) {
  const Parts = etags.map((ETag, index) => ({ ETag, PartNumber: index + 1 }));
  await client
    .send(new CompleteMultipartUploadCommand({ ...target, ...upload, MultipartUpload: { Parts } }))
    .catch((error: unknown) => Promise.reject(writeFailure(target, error)));
}

/** Its own failure would only hide the one that led here. Parts that stay behind are never visible. */
async function abandon(client: S3Client, upload: Upload): Promise<void> {
  await client.send(new AbortMultipartUploadCommand(upload)).catch(() => {});
}

export async function putWhole(client: S3Client, target: S3Target, bytes: Uint8Array): Promise<void> {
  await client
    .send(new PutObjectCommand({ ...target, ...payerOf(target.Bucket), ...withChecksum(bytes) }))
    .catch((error: unknown) => Promise.reject(writeFailure(target, error)));
}

/** Holds two parts at most: one being sent, and one being filled. */
export class S3Writer implements ObjectWriter {
  readonly #client: S3Client;
  readonly #target: S3Target;
  readonly #etags: (string | undefined)[] = [];
  #upload: Upload | undefined;
  #chunks: Uint8Array[] = [];
  #filled = 0;
  #parts = 0;
  #sending: Promise<void> = Promise.resolve();
  #ended = false;

  constructor(client: S3Client, target: S3Target) {
    this.#client = client;
    this.#target = target;
  }

  write(bytes: Uint8Array): Promise<void> {
    return this.#orAbort(async () => {
      for (let at = 0; at < bytes.length;) {
        if (this.#filled === this.#partBytes()) await this.#sendPart();
        const chunk = Buffer.from(bytes.subarray(at, at + this.#partBytes() - this.#filled));
        this.#chunks.push(chunk);
        this.#filled += chunk.length;
        at += chunk.length;
      }
    });
  }

  close(): Promise<void> {
    return this.#orAbort(async () => {
      if (this.#parts === 0) {
        await putWhole(this.#client, this.#target, this.#takeChunks());
      } else {
        await this.#sendPart();
        await this.#sending;
        await complete(this.#client, this.#target, this.#upload!, this.#etags);
      }
      this.#ended = true;
    });
  }

  async abort(): Promise<void> {
    if (this.#ended) return;
    this.#ended = true;
    this.#chunks = [];
    await this.#sending.catch(() => {});
    if (this.#upload) await abandon(this.#client, this.#upload);
  }

  /** Parts grow as they mount up, so that the 10,000 which S3 allows hold over 400 GB. */
  #partBytes(): number {
    return PART_BYTES * (1 + Math.floor(this.#parts / 1000));
  }

  #takeChunks(): Buffer {
    this.#filled = 0;
    return Buffer.concat(this.#chunks.splice(0));
  }

  async #sendPart(): Promise<void> {
    await this.#sending;
    this.#upload ??= await begin(this.#client, this.#target);
    const command = new UploadPartCommand({
      ...this.#upload,
      PartNumber: ++this.#parts,
      ...withChecksum(this.#takeChunks()),
    });
    this.#sending = this.#client.send(command).then(({ ETag }) => void this.#etags.push(ETag));
    // The next part, or the close, reports a failure.
    this.#sending.catch(() => {});
  }

  async #orAbort(work: () => Promise<void>): Promise<void> {
    if (this.#ended) throw new Error(`The writer of ${urlOf(this.#target)} has ended`);
    try {
      await work();
    } catch (error) {
      await this.abort();
      throw writeFailure(this.#target, error);
    }
  }
}

export async function copyInParts(
  client: S3Client,
  from: S3Location,
  to: S3Target,
  { size, version }: ObjectInfo,
): Promise<void> {
  const partBytes = Math.max(COPY_PART_BYTES, Math.ceil(size / MAX_PARTS));
  const starts = Array.from({ length: Math.ceil(size / partBytes) }, (_, index) => index * partBytes);
  const upload = await begin(client, to);
  try {
    const etags = await mapConcurrently(starts, CONCURRENT_COPIES, async (start, index) => {
      const command = new UploadPartCopyCommand({
        ...upload,
        ...payerOf(from.Bucket),
        PartNumber: index + 1,
        CopySource: copySourceOf(from),
        CopySourceIfMatch: `"${version}"`,
        CopySourceRange: `bytes=${start}-${Math.min(start + partBytes, size) - 1}`,
      });
      return (await client.send(command)).CopyPartResult?.ETag;
    });
    await complete(client, to, upload, etags);
  } catch (error) {
    await abandon(client, upload);
    throw error;
  }
}
