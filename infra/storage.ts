/** The table, the bucket and the queues, each with the safe settings. */
import { Duration, type RemovalPolicy, Validations } from 'aws-cdk-lib';
import { AttributeType, BillingMode, Table } from 'aws-cdk-lib/aws-dynamodb';
import { BlockPublicAccess, Bucket, BucketEncryption } from 'aws-cdk-lib/aws-s3';
import { Queue, QueueEncryption, type QueueProps } from 'aws-cdk-lib/aws-sqs';
import { Construct } from 'constructs';
import { MAX_BODY_BYTES } from '../engine/storage/port-rules.ts';

/** DynamoDB encrypts every table. */
export function createTable(scope: Construct, removalPolicy: RemovalPolicy): Table {
  return new Table(scope, 'Table', {
    partitionKey: { name: 'pk', type: AttributeType.STRING },
    sortKey: { name: 'sk', type: AttributeType.STRING },
    billingMode: BillingMode.PAY_PER_REQUEST,
    pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
    removalPolicy,
  });
}

/** No rule expires objects, as a paused pipeline's are live. Versioning would keep every deleted blob for ever. */
export function createBucket(scope: Construct, removalPolicy: RemovalPolicy): Bucket {
  const bucket = new Bucket(scope, 'Bucket', {
    encryption: BucketEncryption.S3_MANAGED,
    blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
    enforceSSL: true,
    lifecycleRules: [{ abortIncompleteMultipartUploadAfter: Duration.days(1) }],
    removalPolicy,
  });
  bucket.policy?.applyRemovalPolicy(removalPolicy);
  Validations.of(bucket).acknowledge({
    id: 'AwsSolutions-S1',
    reason: 'Access logs of every shuffle and state object would outgrow the data. To have them, pass your own bucket.',
  });
  return bucket;
}

type GuardedQueueProps = Pick<QueueProps, 'visibilityTimeout' | 'removalPolicy'> & { maxReceiveCount: number };

/** A queue with its dead-letter queue. */
export class GuardedQueue extends Construct {
  readonly queue: Queue;
  readonly deadLetters: Queue;

  constructor(scope: Construct, id: string, { maxReceiveCount, visibilityTimeout, removalPolicy }: GuardedQueueProps) {
    super(scope, id);
    const safe: QueueProps = {
      encryption: QueueEncryption.SQS_MANAGED,
      enforceSSL: true,
      retentionPeriod: Duration.days(14),
      maxMessageSizeBytes: MAX_BODY_BYTES,
      removalPolicy,
    };
    this.deadLetters = new Queue(this, 'DeadLetters', safe);
    const deadLetterQueue = { queue: this.deadLetters, maxReceiveCount };
    this.queue = new Queue(this, 'Queue', { ...safe, visibilityTimeout, deadLetterQueue });
  }
}
