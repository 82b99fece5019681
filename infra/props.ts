import { type Duration, type RemovalPolicy, Token } from 'aws-cdk-lib';
import type { IAlarmAction } from 'aws-cdk-lib/aws-cloudwatch';
import type { ISecurityGroup, IVpc, SubnetSelection } from 'aws-cdk-lib/aws-ec2';
import type { ILayerVersion } from 'aws-cdk-lib/aws-lambda';
import type { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { IBucket } from 'aws-cdk-lib/aws-s3';
import { checkCount, checkOptions, checkText, refuse } from '../engine/contract/checks.ts';
import { hours, minutes, seconds } from '../engine/api/durations.ts';
import { usageError } from '../engine/errors.ts';
import { SETTINGS_VARIABLE } from '../functions/settings.ts';
import type { Outline } from './outline.ts';

/** What a `StreamingPipeline` deploys, and how. Only `entry` is needed. */
export interface StreamingPipelineProps {
  /** The pipeline file, whose default export is a `StreamingContext`. A relative path starts at the working directory. */
  entry: string;
  /** Of the compute function, in MB. Default 1,769, which is one vCPU. */
  memorySize?: number;
  /**
   * In MB. The scheduler receives and holds what a batch takes from queues and Kinesis. Default 512; with an `sqsStream`,
   * 1,769 at intervals from a minute, and otherwise 1,024 if it has a `queueUrl`.
   */
  schedulerMemorySize?: number;
  /** In MB. Default 256. */
  receiverMemorySize?: number;
  /** How long one task may run: at most 13 minutes. Default 3 minutes. */
  timeout?: Duration;
  /** How many tasks may run at once. Default 4, which suits an account whose concurrency is 10. */
  fanOut?: number;
  /** Variables for the pipeline file, in the functions and as it is read at synth time. Values may be tokens. */
  environment?: Record<string, string>;
  /** For the functions that run the pipeline's code. They must be able to reach DynamoDB, S3, SQS and Lambda from it. */
  vpc?: IVpc;
  /** Default: the private subnets. */
  vpcSubnets?: SubnetSelection;
  /** Default: one new group for all the functions. */
  securityGroups?: ISecurityGroup[];
  /** Where relative paths and the pipeline's own files lie, in place of a new bucket. */
  bucket?: IBucket;
  /**
   * Existing buckets of this account and region that send their events to EventBridge. A file stream on one of them,
   * or on a new bucket, hears of new files. On any other it lists its folder for every batch.
   */
  eventBuckets?: IBucket[];
  /** Packages not to bundle, such as those with native code. Supply them in `layers`. */
  external?: string[];
  /** For the functions that run the pipeline's code. */
  layers?: ILayerVersion[];
  /** Whether to make a CloudWatch dashboard. Default false. */
  dashboard?: boolean;
  /** What each alarm does when it goes off. */
  alarmActions?: IAlarmAction[];
  /** Default one month. */
  logRetention?: RetentionDays;
  /**
   * For the table, a new bucket and the queues that hold input. Default `RETAIN_ON_UPDATE_OR_DELETE`. A first deploy
   * that is rolled back leaves none of them, unless the pipeline had begun to write.
   */
  removalPolicy?: RemovalPolicy;
}

const KNOWN: Record<keyof StreamingPipelineProps, true> = {
  entry: true,
  memorySize: true,
  schedulerMemorySize: true,
  receiverMemorySize: true,
  timeout: true,
  fanOut: true,
  environment: true,
  vpc: true,
  vpcSubnets: true,
  securityGroups: true,
  bucket: true,
  eventBuckets: true,
  external: true,
  layers: true,
  dashboard: true,
  alarmActions: true,
  logRetention: true,
  removalPolicy: true,
};

const MEMORY_RANGE = [128, 10_240] as const;
/** It leaves the scheduler, within Lambda's 15, a minute to begin tasks in and a minute to wind up. */
const LONGEST_TASK_MS = minutes(13);

export function checkProps(props: StreamingPipelineProps): void {
  const given = checkOptions('StreamingPipeline', props, Object.keys(KNOWN) as (keyof typeof KNOWN)[]);
  checkText('The entry of StreamingPipeline', given.entry);
  if (given.fanOut !== undefined) checkCount('fanOut', given.fanOut, 1);
  for (const name of ['memorySize', 'schedulerMemorySize', 'receiverMemorySize'] as const) {
    const [size, [least, most]] = [given[name], MEMORY_RANGE];
    if (size === undefined || Token.isUnresolved(size)) continue;
    if (checkCount(name, size, least) > most) refuse(name, `at most ${most} MB`, size);
  }
  if (given.timeout !== undefined) {
    const ms = given.timeout.toMilliseconds?.();
    const isValid = ms >= seconds(1) && ms <= LONGEST_TASK_MS;
    if (!isValid) refuse('timeout', 'a Duration from 1 second to 13 minutes', ms ? `${ms} ms` : given.timeout);
  }
  if (!given.vpc && (given.vpcSubnets || given.securityGroups)) {
    throw usageError('vpcSubnets and securityGroups need a vpc. Give one, or leave them out.');
  }
  for (const [name, value] of Object.entries(given.environment ?? {})) {
    checkText(`The variable ${name}`, value);
    if (name === SETTINGS_VARIABLE) throw usageError(`The variable ${name} is Millrace's own. Choose another name.`);
  }
}

/** SQS delays are whole seconds, and an alarm can look back only a week. */
export function checkInterval({ name, batchInterval }: Outline): void {
  if (batchInterval >= seconds(1) && batchInterval <= hours(24)) return;
  throw usageError(
    `The batch interval of "${name}" is ${batchInterval} ms. On AWS it must be from 1 second to 24 hours. Change it.`,
  );
}
