import type { Readable } from 'node:stream';
import {
  CopyObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  ListObjectsV2Command,
  type S3Client,
} from '@aws-sdk/client-s3';
import { MillraceError, messageOf } from '../errors.ts';
import { ObjectGoneError } from '../storage/ports.ts';
import type { ObjectInfo, ObjectStore, ObjectWriter, ReadRange } from '../storage/ports.ts';
import { inBatches } from './batches.ts';
import { attempt, awsFailure, entryError, isTransient, nameOf, sendUntilDone, statusOf } from './failures.ts';
import { copySourceOf, decodeKey, locateFolder, locateObject, type S3Location, urlOf } from './s3-paths.ts';
import { copyInParts, PART_BYTES, putWhole, S3Writer } from './s3-upload.ts';

const MAX_BATCH_DELETES = 1000;
const MAX_COPY_BYTES = 5 * 1024 ** 3;
const MAX_FRUITLESS_READS = 3;

/** An object's version is its ETag, without the quotes. */
export class S3Objects implements ObjectStore {
  readonly #client: () => S3Client;
  readonly #bucket: string | undefined;

  /** Relative paths lie in `bucket`. */
  constructor(client: () => S3Client, bucket?: string) {
    this.#client = client;
    this.#bucket = bucket;
  }

  async put(path: string, bytes: Uint8Array): Promise<void> {
    if (bytes.length <= PART_BYTES) return putWhole(this.#client(), this.#locate(path), bytes);
    const writer = this.create(path);
    await writer.write(bytes);
    await writer.close();
  }

  create(path: string): ObjectWriter {
    return new S3Writer(this.#client(), this.#locate(path));
  }

  /** The SDK does not retry a body that breaks off, so this goes on from the last byte, in the same version. */
  async *read(path: string, { start = 0, end = Infinity, version }: ReadRange = {}): AsyncGenerator<Uint8Array> {
    if (start >= end) return await this.#checkVersion(path, version);
    for (let at = start, fruitless = 0; at < end;) {
      const reply = await this.#get(path, at, end, version);
      if (!reply) return;
      version ??= versionOf(reply.ETag);
      try {
        for await (const chunk of reply.Body as Readable as AsyncIterable<Buffer>) {
          at += chunk.length;
          fruitless = 0;
          yield chunk;
        }
        return;
      } catch (cause) {
        if (++fruitless < MAX_FRUITLESS_READS) continue;
        const fault = `the download keeps breaking off (${messageOf(cause)})`;
        throw new MillraceError('transient', `Cannot read ${this.#url(path)}: ${fault}. Try again.`, { cause });
      }
    }
  }

  async stat(path: string): Promise<ObjectInfo | undefined> {
    const location = locateFolder(path, this.#bucket);
    if (isFolder(location.Key)) return undefined;
    try {
      const head = await this.#client().send(new HeadObjectCommand(location));
      return infoOf(path, head.ContentLength, head);
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw awsFailure(`read ${urlOf(location)}`, error);
    }
  }

  async *list(folder: string, options?: { recursive?: boolean }): AsyncGenerator<ObjectInfo> {
    const location = locateFolder(folder, this.#bucket);
    let token: string | undefined;
    do {
      const command = new ListObjectsV2Command({
        Bucket: location.Bucket,
        Prefix: location.Key,
        Delimiter: options?.recursive ? undefined : '/',
        // XML cannot carry every character that a key may have.
        EncodingType: 'url',
        ContinuationToken: token,
      });
      const page = await attempt(`list ${urlOf(location)}`, () => this.#client().send(command));
      for (const object of page.Contents ?? []) {
        const key = page.EncodingType === 'url' ? decodeKey(object.Key!) : object.Key!;
        if (!isFolder(key)) yield infoOf(folder + key.slice(location.Key.length), object.Size, object);
      }
      token = page.NextContinuationToken;
    } while (token);
  }

  async copy(from: string, to: string): Promise<void> {
    const [source, target] = [this.#locate(from), this.#locate(to)];
    if (urlOf(source) === urlOf(target)) return this.#checkVersion(from, undefined);
    try {
      // Hardly any object is too large for this, so its size is asked for only after a refusal.
      await this.#client()
        .send(new CopyObjectCommand({ ...target, CopySource: copySourceOf(source) }))
        .catch(async (error: unknown) => {
          const info = /InvalidRequest|EntityTooLarge/.test(nameOf(error)) ? await this.stat(from) : undefined;
          if (!info || info.size <= MAX_COPY_BYTES) throw error;
          await copyInParts(this.#client(), source, target, info);
        });
    } catch (error) {
      throw asGone(from, error) ?? awsFailure(`copy ${urlOf(source)} to ${urlOf(target)}`, error);
    }
  }

  async delete(paths: readonly string[]): Promise<void> {
    const keysByBucket = new Map<string, Set<string>>();
    for (const { Bucket, Key } of paths.map((path) => this.#locate(path))) {
      keysByBucket.set(Bucket, (keysByBucket.get(Bucket) ?? new Set<string>()).add(Key));
    }
    for (const [bucket, keys] of keysByBucket) {
      await inBatches(keys, { count: MAX_BATCH_DELETES }, (batch) =>
        sendUntilDone(`delete from s3://${bucket}/`, batch, (pending) => this.#deleteKeys(bucket, pending)),
      );
    }
  }

  /** Gives the keys that are worth another try. */
  async #deleteKeys(Bucket: string, keys: string[]): Promise<string[]> {
    const command = new DeleteObjectsCommand({
      Bucket,
      Delete: { Objects: keys.map((Key) => ({ Key })), Quiet: true },
    });
    const { Errors = [] } = await this.#client().send(command);
    return Errors.filter(({ Code }) => Code !== 'NoSuchKey').map(({ Key = '', Code, Message }) => {
      const error = entryError(Code, Message);
      if (!isTransient(error)) throw awsFailure(`delete ${urlOf({ Bucket, Key })}`, error);
      return Key;
    });
  }

  /** `undefined` if the range begins past the object's end. */
  async #get(path: string, start: number, end: number, version: string | undefined) {
    const isOpenEnded = end >= Number.MAX_SAFE_INTEGER;
    const command = new GetObjectCommand({
      ...this.#locate(path),
      Range: start === 0 && isOpenEnded ? undefined : `bytes=${start}-${isOpenEnded ? '' : end - 1}`,
      IfMatch: version === undefined ? undefined : `"${version}"`,
    });
    try {
      return await this.#client().send(command);
    } catch (error) {
      if (statusOf(error) !== 416) throw asGone(path, error) ?? awsFailure(`read ${this.#url(path)}`, error);
      // The range may be out of reach because a shorter object has taken this one's place.
      if (version !== undefined) await this.#checkVersion(path, version);
      return undefined;
    }
  }

  async #checkVersion(path: string, version: string | undefined): Promise<void> {
    const info = await this.stat(path);
    if (!info) throw new ObjectGoneError(path, 'missing');
    if (version !== undefined && version !== info.version) throw new ObjectGoneError(path, 'changed');
  }

  #locate(path: string): S3Location {
    return locateObject(path, this.#bucket);
  }

  #url(path: string): string {
    return urlOf(this.#locate(path));
  }
}

/** The S3 console makes a folder as an empty object whose key ends in a slash. */
function isFolder(key: string): boolean {
  return key === '' || key.endsWith('/');
}

function versionOf(etag: string | undefined): string {
  return (etag ?? '').replaceAll('"', '');
}

function infoOf(path: string, size: number | undefined, object: { ETag?: string; LastModified?: Date }): ObjectInfo {
  return { path, size: size ?? 0, version: versionOf(object.ETag), modifiedAt: object.LastModified?.getTime() ?? 0 };
}

function asGone(path: string, error: unknown): ObjectGoneError | undefined {
  if (nameOf(error) === 'NoSuchKey') return new ObjectGoneError(path, 'missing');
  return statusOf(error) === 412 ? new ObjectGoneError(path, 'changed') : undefined;
}
