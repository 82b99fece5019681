import { CreateBucketCommand, ListBucketsCommand } from '@aws-sdk/client-s3';
import { awsClients } from '../../engine/aws/clients.ts';
import { attempt } from '../../engine/aws/failures.ts';
import { locateFolder } from '../../engine/aws/s3-paths.ts';
import { isS3Url } from '../../engine/storage/port-rules.ts';
import { feedableSources } from '../feedable-sources.ts';
import { savedOutputsOf } from '../saved-outputs.ts';
import type { Target } from '../target.ts';

/** A bucket that a pipeline's `s3://` paths name exists on AWS, but an emulator starts with none. */
export async function createNamedBuckets({ pipeline, ports }: Target): Promise<void> {
  const paths = [
    ...feedableSources(pipeline).flatMap(({ files }) => files?.folder ?? []),
    ...savedOutputsOf(pipeline).map(({ start }) => start),
  ];
  const s3 = awsClients().s3();
  const { Buckets = [] } = await attempt('list the buckets', () => s3.send(new ListBucketsCommand()));
  for (const Bucket of new Set(paths.filter(isS3Url).map((path) => locateFolder(path, undefined).Bucket))) {
    if (Buckets.some(({ Name }) => Name === Bucket)) continue;
    await attempt(`create the bucket ${Bucket}`, () => s3.send(new CreateBucketCommand({ Bucket })));
    ports.log.info(`Created the empty bucket ${Bucket} on the emulator.`);
  }
}
