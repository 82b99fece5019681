/** Who may do what. Each action is named, and each resource is as narrow as the pipeline's graph allows. */
import { Reference, Stack, Tokenization } from 'aws-cdk-lib';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import { Grant, type IGrantable } from 'aws-cdk-lib/aws-iam';
import type { IFunction } from 'aws-cdk-lib/aws-lambda';
import type { IQueue } from 'aws-cdk-lib/aws-sqs';
import { partitionKey, storageRootOf } from '../engine/aws/layout.ts';
import type { SourceNeeds } from '../engine/contract/source.ts';
import * as names from '../engine/storage/names.ts';
import { mskGrants, mskWriterGrants } from './msk.ts';
import type { Outline, QueueOutline } from './outline.ts';
import type { Places } from './places.ts';
import { RoleGrants } from './role-policies.ts';

export const CONSUME = ['sqs:ReceiveMessage', 'sqs:DeleteMessage', 'sqs:GetQueueAttributes'];
const READ_STREAM = ['DescribeStreamSummary', 'ListShards', 'GetShardIterator', 'GetRecords'].map(
  (name) => `kinesis:${name}`,
);
const PUT_ITEMS = ['dynamodb:DescribeTable', 'dynamodb:PutItem'];
const READ = ['s3:GetObject'];
const WRITE = ['s3:PutObject', 's3:AbortMultipartUpload'];
const MANAGE = [...READ, ...WRITE, 's3:DeleteObject'];
/** A multipart upload needs to decrypt too. */
const USE_KEY = ['kms:Decrypt', 'kms:GenerateDataKey'];

export function allow(grantee: IGrantable, actions: string[], resourceArns: string[], conditions?: Conditions): Grant {
  return Grant.addToPrincipal({ grantee, actions, resourceArns: [...new Set(resourceArns.map(inLatin1))], conditions });
}

/** A policy may hold only Latin-1, so any other character is matched by `?`. One past U+FFFF may count as two. */
function inLatin1(arn: string): string {
  return arn.replace(/[^\u0020-\u00ff]/gu, (character) => (character.length === 1 ? '?' : '?*'));
}

type Conditions = Record<string, Record<string, unknown>>;

export interface Resources {
  outline: Outline;
  table: ITable;
  places: Places;
  /** By source id. */
  queues: ReadonlyMap<string, IQueue>;
}

export class Access {
  readonly #resources: Resources;
  readonly #root: { storageRoot: string };

  constructor(resources: Resources) {
    this.#resources = resources;
    this.#root = { storageRoot: storageRootOf(resources.outline.name) };
  }

  /** Cuts the input, keeps the head, and publishes. */
  toScheduler(target: IFunction, compute: IFunction): void {
    const scheduler = new RoleGrants(target.role!);
    const { outline, places, queues } = this.#resources;
    allow(scheduler, ['lambda:InvokeFunction'], [compute.functionArn]);
    this.#items(scheduler, ['GetItem', 'PutItem'], [names.HEAD_KEY.space]);
    this.#items(scheduler, ['PutItem', 'Query'], [names.HISTORY_SPACE]);
    this.#items(scheduler, ['PutItem'], [names.START_SPACE]);
    this.#items(scheduler, ['GetItem', 'PutItem', 'Query', 'BatchWriteItem'], [names.BLOB_SPACE]);
    this.#objects(scheduler, MANAGE, [this.#root.storageRoot]);
    const outputs = outline.outputPrefixes.map((prefix) => places.outputPath(prefix));
    // It reads an output only to tell its own earlier try from another writer's files.
    this.#objects(scheduler, [...READ, ...WRITE], outputs);
    this.#objects(scheduler, WRITE, outline.tableFolders);
    this.#inputs(scheduler, outline.sources);
    for (const grant of mskGrants(outline.sources, { commits: true })) allow(scheduler, ...grant);
    for (const { id, blockFolder, existingQueue, kinesisStream, kinesisStreamArn } of outline.sources) {
      const queueArn = existingQueue ? this.#queueArn(existingQueue) : queues.get(id)?.queueArn;
      if (queueArn) allow(scheduler, CONSUME, [queueArn]);
      if (kinesisStream) allow(scheduler, READ_STREAM, [this.#streamArn(kinesisStream)]);
      if (kinesisStreamArn) allow(scheduler, READ_STREAM, [kinesisStreamArn]);
      if (blockFolder) this.#objects(scheduler, [...READ, 's3:DeleteObject'], [blockFolder]);
    }
    scheduler.attach();
  }

  /** Reads files and blobs, and writes blobs and to sinks. It cannot touch the head or the output files, so it cannot commit or publish. */
  toCompute(target: IFunction): void {
    const compute = new RoleGrants(target.role!);
    const { outline } = this.#resources;
    this.#items(compute, ['GetItem', 'PutItem', 'BatchWriteItem'], [names.BLOB_SPACE]);
    this.#items(compute, ['PutItem'], [names.START_SPACE]);
    this.#objects(compute, MANAGE, [names.blobFolder(this.#root)]);
    this.#inputs(compute, [...outline.sources, ...outline.staticInputs]);
    for (const grant of mskGrants(outline.sources, { commits: false })) allow(compute, ...grant);
    for (const { dynamoDb, sendsToQueue, msk } of outline.sinks) {
      if (dynamoDb)
        allow(compute, dynamoDb.deletes ? [...PUT_ITEMS, 'dynamodb:DeleteItem'] : PUT_ITEMS, [
          this.#tableArn(dynamoDb.table),
        ]);
      if (sendsToQueue) allow(compute, ['sqs:SendMessage'], [this.#queueArn(sendsToQueue)]);
      for (const grant of msk ? mskWriterGrants(msk) : []) allow(compute, ...grant);
    }
    compute.attach();
  }

  /** Holds the receivers' leases, and sends their blocks. */
  toReceiver(target: IFunction): void {
    const receiver = new RoleGrants(target.role!);
    this.#items(receiver, ['PutItem'], [names.START_SPACE]);
    for (const { id } of this.#resources.outline.sources.filter(({ hasReceiver }) => hasReceiver)) {
      this.#items(receiver, ['GetItem', 'PutItem'], [names.receiverLeaseKey(id).space]);
      this.toProducer(receiver, id);
    }
    receiver.attach();
  }

  /** A block too large for a message goes to the bucket. */
  toProducer(producer: IGrantable, sourceId: string): Grant {
    this.#objects(producer, WRITE, [this.blockFolder(sourceId)]);
    return allow(producer, ['sqs:SendMessage'], [this.#resources.queues.get(sourceId)!.queueArn]);
  }

  /** What `openState` reads: the head and the blobs, and the stack's outputs to find them by. */
  toStateReader(reader: IGrantable): Grant {
    this.#items(reader, ['GetItem'], [names.HEAD_KEY.space, names.BLOB_SPACE]);
    this.#objects(reader, READ, [names.blobFolder(this.#root)], ['kms:Decrypt']);
    return allow(reader, ['cloudformation:DescribeStacks'], [Stack.of(this.#resources.table).stackId]);
  }

  blockFolder(sourceId: string): string {
    const chosen = this.#resources.outline.sources.find(({ id }) => id === sourceId)?.blockFolder;
    return chosen ?? names.blockFolder(this.#root, sourceId);
  }

  #queueArn({ region, account, name }: QueueOutline): string {
    return Stack.of(this.#resources.table).formatArn({ service: 'sqs', region, account, resource: name });
  }

  #tableArn(table: string): string {
    const token = Tokenization.reverseString(table).firstToken;
    const isArn = table.startsWith('arn:') || (Reference.isReference(token) && token.displayName === 'Arn');
    return isArn
      ? table
      : Stack.of(this.#resources.table).formatArn({ service: 'dynamodb', resource: 'table', resourceName: table });
  }

  #streamArn(resourceName: string): string {
    return Stack.of(this.#resources.table).formatArn({ service: 'kinesis', resource: 'stream', resourceName });
  }

  #items(grantee: IGrantable, operations: string[], spaces: string[]): void {
    const { table, outline } = this.#resources;
    const actions = operations.map((operation) => `dynamodb:${operation}`);
    const keys = spaces.map((space) => partitionKey(outline.name, space));
    allow(grantee, actions, [table.tableArn], { 'ForAllValues:StringEquals': { 'dynamodb:LeadingKeys': keys } });
  }

  #objects(grantee: IGrantable, actions: string[], paths: readonly string[], keyActions = USE_KEY): void {
    if (paths.length === 0) return;
    const { places } = this.#resources;
    const objectArns = paths.map((path) => places.objectsArn(path));
    allow(grantee, actions, objectArns);
    const { encryptionKey } = places.bucket;
    if (encryptionKey) allow(grantee, keyActions, [encryptionKey.keyArn]);
    if (!actions.includes('s3:GetObject')) return;
    // Without this, S3 reports a missing object as denied.
    const bucketArns = paths.map((path) => places.bucketArn(path));
    allow(grantee, ['s3:ListBucket'], bucketArns);
  }

  #inputs(grantee: IGrantable, inputs: readonly Pick<SourceNeeds, 'folders'>[]): void {
    const folders = inputs.flatMap((input) => input.folders ?? []);
    this.#objects(grantee, READ, folders);
    // What was given as a folder may turn out to be one file.
    const files = folders.flatMap((folder) => this.#resources.places.asOneObjectArn(folder) ?? []);
    if (files.length > 0) allow(grantee, READ, files);
  }
}
