/** The pipeline's paths, as buckets and keys. */
import { Stack } from 'aws-cdk-lib';
import type { IBucket } from 'aws-cdk-lib/aws-s3';
import { locateFolder, type S3Location } from '../engine/aws/s3-paths.ts';
import { usageError } from '../engine/errors.ts';

export class Places {
  readonly bucket: IBucket;

  /** Relative paths lie in `bucket`. */
  constructor(bucket: IBucket) {
    this.bucket = bucket;
  }

  /** Throws for a path that only one machine has. */
  locate(path: string): S3Location {
    return locateFolder(path, this.bucket.bucketName);
  }

  /** What the keys of an output's files begin with. */
  outputPath(prefix: string): string {
    if (prefix === '') return '';
    if (this.locate(`${prefix}-`).Key !== '') return `${prefix}-`;
    throw usageError(`The output prefix ${prefix} names only a bucket. Add a key, as in ${prefix}/counts.`);
  }

  bucketArn(path: string): string {
    return `arn:${Stack.of(this.bucket).partition}:s3:::${this.locate(path).Bucket}`;
  }

  /** Matches every object whose path begins with `path`. */
  objectsArn(path: string): string {
    return `${this.bucketArn(path)}/${literally(this.locate(path).Key)}*`;
  }

  /** The object that is named as the folder is, without its slash. The root has none. */
  asOneObjectArn(folder: string): string | undefined {
    return this.locate(folder).Key === '' ? undefined : this.objectsArn(folder).slice(0, -'/*'.length);
  }
}

/** A `*`, `?` or `$` in a user's path stands for itself in a policy. CDK's tokens, which begin with `$`, are kept. */
function literally(text: string): string {
  return text.replace(/[*?]|\$(?!\{Token\[)/g, (character) => `\${${character}}`);
}
