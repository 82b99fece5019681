import { usageError } from '../errors.ts';
import { isS3Url } from '../storage/port-rules.ts';

export interface S3Location {
  Bucket: string;
  Key: string;
}

/** The key is taken as it stands: an `s3://` path has no escapes, query or fragment. */
export function locateFolder(path: string, ownBucket: string | undefined): S3Location {
  if (isS3Url(path)) {
    const [Bucket, ...segments] = path.slice('s3://'.length).split('/');
    if (!Bucket) throw usageError(`${path} names no bucket. Write it as s3://bucket/key.`);
    return { Bucket, Key: segments.join('/') };
  }
  const Key = path.replace(/^(\.\/+)+/, '');
  if (ownBucket === undefined || /^([/\\]|[a-z]:[/\\]|\.\.\/)/i.test(Key)) {
    throw usageError(
      `${path} is a path on one machine, which a pipeline on AWS cannot reach. ` +
        "Give a relative path, which lies in the pipeline's bucket, or s3://bucket/key.",
    );
  }
  return { Bucket: ownBucket, Key };
}

export function locateObject(path: string, ownBucket: string | undefined): S3Location {
  const location = locateFolder(path, ownBucket);
  if (location.Key === '') throw usageError(`"${path}" names a bucket, not an object in it. Add a key.`);
  return location;
}

export function urlOf({ Bucket, Key }: S3Location): string {
  return `s3://${Bucket}/${Key}`;
}

/** The SDK escapes every other key, but not this one. */
export function copySourceOf({ Bucket, Key }: S3Location): string {
  return [Bucket, ...Key.split('/')].map(encodeURIComponent).join('/');
}

/** S3 escapes keys as a form does, so a space is `+`. */
export function decodeKey(escaped: string): string {
  return decodeURIComponent(escaped.replaceAll('+', ' '));
}
