import type { Readable } from 'node:stream';
import {
  CopyObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  HeadObjectCommand,
  type S3Client,
} from '@aws-sdk/client-s3';
import { MillraceError, messageOf } from '../errors.ts';
import { retry, type RetryOptions } from '../retry.ts';
import { ObjectExistsError, ObjectGoneError } from '../storage/ports.ts';
import type { ListOptions, ObjectInfo, ObjectStore, ObjectWriter, ReadRange, WriteOptions } from '../storage/ports.ts';
import { systemClock } from '../system.ts';
import { inBatches } from './batches.ts';
import { awsFailure, entryError, isTransient, nameOf, statusOf } from './failures.ts';
import { OBJECTS_PER_REQUEST, PART_BYTES } from './limits.ts';
import { copySourceOf, locateFolder, locateObject, type S3Location, urlOf } from './s3-paths.ts';
import { infoOfHead, isFolder, listObjects, versionOf } from './s3-list.ts';
import { payerOf } from './s3-requester-pays.ts';
import { copyInParts, putWhole, S3Writer, targetOf } from './s3-upload.ts';
import { sendUntilDone } from './send-until-done.ts';

const MAX_COPY_BYTES = 5 * 1024 ** 3;
const MAX_FRUITLESS_READS = 3;

class BrokenOffError extends MillraceError {}

const RESUME: RetryOptions = {
  clock: systemClock,
  when: (error) => error instanceof BrokenOffError,
  pause: (failures) => (failures < MAX_FRUITLESS_READS ? 0 : undefined),
};

/** An object's version is its ETag, without the quotes. */
export class S3Objects implements ObjectStore {
  readonly #client: () => S3Client;
  readonly #bucket: string | undefined;

  /** Relative paths lie in `bucket`. */
  constructor(client: () => S3Client, bucket?: string) {
    this.#client = client;
    this.#bucket = bucket;
  }

  async put(path: string, bytes: Uint8Array, options?: WriteOptions): Promise<void> {
    if (bytes.length <= PART_BYTES) return putWhole(this.#client(), targetOf(this.#locate(path), options), bytes);
    const writer = this.create(path, options);
    await writer.write(bytes);
    await writer.close();
  }

  create(path: string, options?: WriteOptions): ObjectWriter {
    return new S3Writer(this.#client(), targetOf(this.#locate(path), options));
  }

  /** The SDK does not retry a body that breaks off, so this goes on from the last byte, in the same version. */
  async *read(path: string, { start = 0, end = Infinity, version }: ReadRange = {}): AsyncGenerator<Uint8Array> {
    if (start >= end) return await this.#checkVersion(path, version);
    let at = start;
    let body: AsyncIterator<Buffer, undefined> | undefined;
    const nextChunk = async (): Promise<Buffer | undefined> => {
      if (!body) {
        const reply = at < end ? await this.#get(path, at, end, version) : undefined;
        if (!reply) return undefined;
        version ??= versionOf(reply.ETag);
        body = (reply.Body as Readable)[Symbol.asyncIterator]();
      }
      try {
        return (await body.next()).value;
      } catch (cause) {
        body = undefined;
        const fault = `the download keeps breaking off (${messageOf(cause)})`;
        throw new BrokenOffError('transient', `Cannot read ${this.#url(path)}: ${fault}. Try again.`, { cause });
      }
    };
    try {
      for (let chunk; (chunk = await retry(nextChunk, RESUME)); at += chunk.length) yield chunk;
    } finally {
      await body?.return?.();
    }
  }

  async stat(path: string): Promise<ObjectInfo | undefined> {
    const location = locateFolder(path, this.#bucket);
    if (isFolder(location.Key)) return undefined;
    try {
      const head = await this.#client().send(new HeadObjectCommand({ ...location, ...payerOf(location.Bucket) }));
      return infoOfHead(path, head);
    } catch (error) {
      if (statusOf(error) === 404) return undefined;
      throw awsFailure(`read ${urlOf(location)}`, error);
    }
  }

  async *list(folder: string, options: ListOptions = {}): AsyncGenerator<ObjectInfo> {
    yield* listObjects(this.#client(), locateFolder(folder, this.#bucket), folder, options);
  }

  async copy(from: string, to: string, options?: WriteOptions): Promise<void> {
    const [source, target] = [this.#locate(from), targetOf(this.#locate(to), options)];
    if (urlOf(source) === urlOf(target) && !options?.ifAbsent) return this.#checkVersion(from, undefined);
    const command = new CopyObjectCommand({
      ...target,
      ...payerOf(source.Bucket, target.Bucket),
      CopySource: copySourceOf(source),
      // Object Lock wants a checksum, and a source that went up in parts has no MD5 to hand on.
      ChecksumAlgorithm: 'CRC32',
    });
    try {
      // Hardly any object is too large for this, so its size is asked for only after a refusal.
      await this.#client()
        .send(command)
        .catch(async (error: unknown) => {
          if (statusOf(error) === 412) throw new ObjectExistsError(urlOf(target));
          const info = /InvalidRequest|EntityTooLarge/.test(nameOf(error)) ? await this.stat(from) : undefined;
          if (!info || info.size <= MAX_COPY_BYTES) throw error;
          await copyInParts(this.#client(), source, target, info);
        });
    } catch (error) {
      if (error instanceof ObjectExistsError) throw error;
      throw asGone(from, error) ?? awsFailure(`copy ${urlOf(source)} to ${urlOf(target)}`, error);
    }
  }

  async delete(paths: readonly string[]): Promise<void> {
    const keysByBucket = new Map<string, Set<string>>();
    for (const { Bucket, Key } of paths.map((path) => this.#locate(path))) {
      keysByBucket.set(Bucket, (keysByBucket.get(Bucket) ?? new Set<string>()).add(Key));
    }
    for (const [bucket, keys] of keysByBucket) {
      await inBatches(keys, { count: OBJECTS_PER_REQUEST }, (batch) =>
        sendUntilDone(`delete from s3://${bucket}/`, batch, (pending) => this.#deleteKeys(bucket, pending)),
      );
    }
  }

  resolve(path: string): string {
    try {
      return urlOf(locateFolder(path, this.#bucket));
    } catch {
      return path;
    }
  }

  /** Gives the keys that are worth another try. */
  async #deleteKeys(Bucket: string, keys: string[]): Promise<string[]> {
    const command = new DeleteObjectsCommand({
      Bucket,
      ...payerOf(Bucket),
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
    const location = this.#locate(path);
    const command = new GetObjectCommand({
      ...location,
      ...payerOf(location.Bucket),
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

function asGone(path: string, error: unknown): ObjectGoneError | undefined {
  if (nameOf(error) === 'NoSuchKey') return new ObjectGoneError(path, 'missing');
  if (nameOf(error) === 'InvalidObjectState') return new ObjectGoneError(path, 'archived');
  return statusOf(error) === 412 ? new ObjectGoneError(path, 'changed') : undefined;
}
