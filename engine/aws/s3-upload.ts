// Objects that are too large for one request.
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
import type { ObjectInfo, ObjectWriter } from '../storage/ports.ts';
import { attempt, awsFailure } from './failures.ts';
import { copySourceOf, type S3Location, urlOf } from './s3-paths.ts';

export const PART_BYTES = 8 * 1024 * 1024;
const MAX_PARTS = 10_000;
const COPY_PART_BYTES = 512 * 1024 * 1024;
const CONCURRENT_COPIES = 8;

type Upload = S3Location & { UploadId: string | undefined };

async function begin(client: S3Client, location: S3Location): Promise<Upload> {
  const { UploadId } = await client.send(new CreateMultipartUploadCommand(location));
  return { ...location, UploadId };
}

async function complete(client: S3Client, upload: Upload, etags: (string | undefined)[]): Promise<void> {
  const Parts = etags.map((ETag, index) => ({ ETag, PartNumber: index + 1 }));
  await client.send(new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } }));
}

/** Its own failure would only hide the one that led here. Parts that stay behind are never visible. */
async function abandon(client: S3Client, upload: Upload): Promise<void> {
  await client.send(new AbortMultipartUploadCommand(upload)).catch(() => {});
}

export async function putWhole(client: S3Client, location: S3Location, Body: Uint8Array): Promise<void> {
  await attempt(`write ${urlOf(location)}`, () => client.send(new PutObjectCommand({ ...location, Body })));
}

/** Holds two parts at most: one being sent, and one being filled. */
export class S3Writer implements ObjectWriter {
  readonly #client: S3Client;
  readonly #location: S3Location;
  readonly #etags: (string | undefined)[] = [];
  #upload: Upload | undefined;
  #chunks: Uint8Array[] = [];
  #filled = 0;
  #parts = 0;
  #sending: Promise<void> = Promise.resolve();
  #ended = false;

  constructor(client: S3Client, location: S3Location) {
    this.#client = client;
    this.#location = location;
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
        await putWhole(this.#client, this.#location, this.#takeChunks());
      } else {
        await this.#sendPart();
        await this.#sending;
        await complete(this.#client, this.#upload!, this.#etags);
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
    this.#upload ??= await begin(this.#client, this.#location);
    const command = new UploadPartCommand({ ...this.#upload, PartNumber: ++this.#parts, Body: this.#takeChunks() });
    this.#sending = this.#client.send(command).then(({ ETag }) => void this.#etags.push(ETag));
    // The next part, or the close, reports a failure.
    this.#sending.catch(() => {});
  }

  async #orAbort(work: () => Promise<void>): Promise<void> {
    if (this.#ended) throw new Error(`The writer of ${urlOf(this.#location)} has ended`);
    try {
      await work();
    } catch (error) {
      await this.abort();
      throw awsFailure(`write ${urlOf(this.#location)}`, error);
    }
  }
}

export async function copyInParts(
  client: S3Client,
  from: S3Location,
  to: S3Location,
  { size, version }: ObjectInfo,
): Promise<void> {
  const partBytes = Math.max(COPY_PART_BYTES, Math.ceil(size / MAX_PARTS));
  const starts = Array.from({ length: Math.ceil(size / partBytes) }, (_, index) => index * partBytes);
  const upload = await begin(client, to);
  try {
    const etags = await mapConcurrently(starts, CONCURRENT_COPIES, async (start, index) => {
      const command = new UploadPartCopyCommand({
        ...upload,
        PartNumber: index + 1,
        CopySource: copySourceOf(from),
        CopySourceIfMatch: `"${version}"`,
        CopySourceRange: `bytes=${start}-${Math.min(start + partBytes, size) - 1}`,
      });
      return (await client.send(command)).CopyPartResult?.ETag;
    });
    await complete(client, upload, etags);
  } catch (error) {
    await abandon(client, upload);
    throw error;
  }
}
