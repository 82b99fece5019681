import { join } from 'node:path';
import { Annotations, CfnOutput, Duration, RemovalPolicy, Stack } from 'aws-cdk-lib';
import type { Alarm, Dashboard } from 'aws-cdk-lib/aws-cloudwatch';
import type { ITable } from 'aws-cdk-lib/aws-dynamodb';
import { SecurityGroup } from 'aws-cdk-lib/aws-ec2';
import type { Grant, IGrantable, IPrincipal } from 'aws-cdk-lib/aws-iam';
import type { Function as LambdaFunction } from 'aws-cdk-lib/aws-lambda';
import { RetentionDays } from 'aws-cdk-lib/aws-logs';
import type { IBucket } from 'aws-cdk-lib/aws-s3';
import type { IQueue } from 'aws-cdk-lib/aws-sqs';
import { Construct } from 'constructs';
import { FAN_OUT, MEMORY_SIZES, schedulerMemoryFor, TIMEOUTS } from '../engine/aws/defaults.ts';
import { urlOf } from '../engine/aws/s3-paths.ts';
import { encodeOutput, OUTPUT_VERSION, type StackOutput } from '../engine/aws/stack-outputs.ts';
import { usageError } from '../engine/errors.ts';
import { encodeName } from '../engine/storage/names.ts';
import type { ClockSettings, SchedulerSettings, StorageSettings } from '../functions/settings.ts';
import { Access, allow, CONSUME } from './access.ts';
import { bundleFunctions, type FunctionKind } from './bundle.ts';
import { checkBundle } from './check-bundle.ts';
import { createFunction } from './function.ts';
import { inTemporaryFolder } from './load-process.ts';
import { Monitoring } from './monitoring.ts';
import { type Declaration, type Outline, readDeclaration } from './outline.ts';
import { Places } from './places.ts';
import { checkInterval, checkProps, type StreamingPipelineProps } from './props.ts';
import { invokeEveryMinute } from './schedule.ts';
import { createSourceQueues } from './source-queues.ts';
import { createBucket, createTable, GuardedQueue } from './storage.ts';

/** Past these, a function is given only each queue's name, since its environment may have only 4 KB. */
const WHOLE_URLS = 4;

/**
 * A pipeline that runs by itself on AWS. As a grantee it stands for the compute function, which runs the callbacks:
 * `topic.grantPublish(pipeline)`.
 */
export class StreamingPipeline extends Construct implements IGrantable {
  /** The `name` of the pipeline's context. */
  readonly pipelineName: string;
  /** Holds the head, the history and small state. */
  readonly table: ITable;
  /** Holds relative paths, and large state under `_millrace/`. */
  readonly bucket: IBucket;
  /** Runs the operators' and outputs' callbacks. */
  readonly computeFunction: LambdaFunction;
  /** Runs the batches, and the listeners. */
  readonly schedulerFunction: LambdaFunction;
  /** Runs socket and custom receivers, if there are any. */
  readonly receiverFunction: LambdaFunction | undefined;
  /** For a stall, for growing lag and for dead letters. */
  readonly alarms: readonly Alarm[];
  /** Present if the `dashboard` prop asked for one. */
  readonly dashboard: Dashboard | undefined;
  /** The compute function's role. */
  readonly grantPrincipal: IPrincipal;
  readonly #outline: Outline;
  readonly #queues: Map<string, IQueue>;
  readonly #access: Access;

  constructor(scope: Construct, id: string, props: StreamingPipelineProps) {
    super(scope, id);
    checkProps(props);
    const declared = readDeclaration(props.entry, props.environment ?? {});
    const outline = (this.#outline = declared.outline);
    checkInterval(outline);
    this.#checkNameIsFree(outline.name);
    this.pipelineName = outline.name;

    const { removalPolicy = RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE, eventBuckets = [] } = props;
    this.table = createTable(this, removalPolicy);
    this.bucket = props.bucket ?? createBucket(this, removalPolicy);
    const places = new Places(this.bucket);
    const { sources } = outline;
    const inputs = createSourceQueues(this, {
      sources,
      places,
      ownsBucket: !props.bucket,
      eventBuckets,
      removalPolicy,
    });
    this.#queues = new Map([...inputs].map(([sourceId, { queue }]) => [sourceId, queue]));
    const ticks = new GuardedQueue(this, 'Ticks', {
      // As AWS advises, so that a throttled trigger does not use up a message's receives.
      visibilityTimeout: Duration.millis(6 * TIMEOUTS.scheduler),
      maxReceiveCount: 5,
    });

    const service = `${Stack.of(this).stackName}/${encodeName(outline.name)}`;
    const { clock, scheduler, compute, receiver } = inTemporaryFolder((outDir) => {
      this.#bundle(props, declared, outDir);
      // CDK copies each bundle into the cloud assembly.
      return this.#createFunctions(props, outDir, service, ticks.queue);
    });
    this.schedulerFunction = scheduler;
    this.computeFunction = compute;
    this.receiverFunction = receiver;
    this.grantPrincipal = compute.grantPrincipal;

    this.#access = new Access({ outline, table: this.table, places, queues: this.#queues });
    this.#access.toScheduler(scheduler, compute);
    this.#access.toCompute(compute);
    if (receiver) this.#access.toReceiver(receiver);

    allow(clock, ['sqs:SendMessage'], [ticks.queue.queueArn]);
    allow(scheduler, CONSUME, [ticks.queue.queueArn]);
    // Two is the least allowed: one runs the batch, and the other spends the ticks that come meanwhile.
    const trigger = scheduler.addEventSourceMapping('Ticks', {
      eventSourceArn: ticks.queue.queueArn,
      maxConcurrency: 2,
    });

    const functions = [clock, scheduler, compute, ...(receiver ? [receiver] : [])];
    const queues = [ticks, ...inputs.values()];
    const monitoring = new Monitoring(this, 'Monitoring', { outline, service, queues, functions });
    this.alarms = monitoring.alarms;
    for (const alarm of this.alarms) if (props.alarmActions?.length) alarm.addAlarmAction(...props.alarmActions);
    this.dashboard = props.dashboard ? monitoring.addDashboard() : undefined;
    this.#addOutputs(Object.keys(props.environment ?? {}).length > 0);

    // The schedule invokes the clock, whose ticks invoke the scheduler. It comes last, so that a first deploy which
    // fails has run nothing, and its rollback finds the bucket empty.
    const ready = [trigger, monitoring, ...queues];
    invokeEveryMinute(this, 'ClockSchedule', clock, ready);
    if (receiver) invokeEveryMinute(this, 'ReceiverSchedule', receiver, ready);
  }

  /** The queue that producers send to. The source's id may be left out if only one takes messages. */
  queue(sourceId?: string): IQueue {
    return this.#queues.get(this.#queuedSource(sourceId))!;
  }

  /** The `s3://` folder for blocks that are too large for that queue: a producer's `blockFolder`. */
  blockFolder(sourceId?: string): string {
    return urlOf(new Places(this.bucket).locate(this.#access.blockFolder(this.#queuedSource(sourceId))));
  }

  /** Lets a producer send to a source, also blocks that are too large for its queue. */
  grantSend(producer: IGrantable, sourceId?: string): Grant {
    return this.#access.toProducer(producer, this.#queuedSource(sourceId));
  }

  /**
   * Lets a program read this pipeline's state with `millrace/state`. It can change nothing, and read no input or output
   * file. It may get the head and the blobs, describe the stack, and list the bucket, or S3 would call a cleaned blob
   * forbidden.
   */
  grantReadState(reader: IGrantable): Grant {
    return this.#access.toStateReader(reader);
  }

  #queuedSource(sourceId: string | undefined): string {
    const ids = this.#outline.sources.filter(({ queue }) => queue && queue !== 'file-events').map(({ id }) => id);
    if (sourceId === undefined ? ids.length === 1 : ids.includes(sourceId)) return sourceId ?? ids[0]!;
    throw usageError(
      ids.length === 0
        ? `"${this.pipelineName}" has no source that takes messages. Add an sqsStream to it.`
        : `Name a source of "${this.pipelineName}" that takes messages: ${ids.map((id) => `"${id}"`).join(', ')}.`,
    );
  }

  #checkNameIsFree(name: string): void {
    const isNamesake = (other: unknown) => other instanceof StreamingPipeline && other.pipelineName === name;
    const namesake = Stack.of(this).node.findAll().find(isNamesake);
    if (!namesake) return;
    throw usageError(`${namesake.node.path} already runs a pipeline named "${name}". Give this one another name.`);
  }

  #bundle(props: StreamingPipelineProps, declared: Declaration, outDir: string): void {
    const kinds: FunctionKind[] = ['clock', 'scheduler', 'compute'];
    if (declared.outline.sources.some(({ hasReceiver }) => hasReceiver)) kinds.push('receiver');
    const { entry, external } = props;
    const bundled = bundleFunctions({ entry, outDir, external, kinds, files: declared.files });
    for (const warning of checkBundle(props, declared, join(outDir, 'scheduler'), bundled)) {
      Annotations.of(this).addWarningV2('millrace:not-deployed', warning);
    }
  }

  #createFunctions(props: StreamingPipelineProps, outDir: string, service: string, tickQueue: IQueue) {
    const { environment, layers, vpc, vpcSubnets, logRetention = RetentionDays.ONE_MONTH } = props;
    const { batchInterval, sources } = this.#outline;
    const received = sources.filter(({ hasReceiver }) => hasReceiver).map(({ id }) => id);
    const securityGroups = props.securityGroups ?? (vpc && [new SecurityGroup(this, 'SecurityGroup', { vpc })]);
    const hosting = { environment, layers, vpc, vpcSubnets, securityGroups };
    const taskTimeout = props.timeout?.toMilliseconds() ?? TIMEOUTS.compute;
    const storage = (sourceIds: string[]): StorageSettings => ({
      service,
      tableName: this.table.tableName,
      bucket: this.bucket.bucketName,
      queueUrls: sourceIds.map((id, index) => [
        id,
        this.#queues.get(id)![index < WHOLE_URLS ? 'queueUrl' : 'queueName'],
      ]),
    });

    const basics = (kind: FunctionKind, memorySize: number = MEMORY_SIZES[kind]) => ({
      folder: join(outDir, kind),
      timeout: TIMEOUTS[kind],
      memorySize,
      logRetention,
    });
    const clock = createFunction<ClockSettings>(this, 'Clock', {
      ...basics('clock'),
      maxEventAge: Duration.minutes(1),
      settings: { service, batchInterval, tickQueueUrl: tickQueue.queueUrl },
    });
    const compute = createFunction(this, 'Compute', {
      ...basics('compute', props.memorySize),
      ...hosting,
      timeout: taskTimeout,
      settings: storage([]),
    });
    const fanOut = props.fanOut ?? FAN_OUT;
    const scheduler = createFunction<SchedulerSettings>(this, 'Scheduler', {
      ...basics('scheduler', props.schedulerMemorySize ?? schedulerMemoryFor(batchInterval, sources)),
      ...hosting,
      settings: { ...storage([...this.#queues.keys()]), computeFunction: compute.functionName, fanOut, taskTimeout },
    });
    const receiver =
      received.length === 0
        ? undefined
        : createFunction(this, 'Receiver', {
            ...basics('receiver', props.receiverMemorySize),
            ...hosting,
            // The next firing is the retry.
            retryAttempts: 0,
            maxEventAge: Duration.minutes(1),
            settings: storage(received),
          });
    return { clock, scheduler, compute, receiver };
  }

  #addOutputs(hasVariables: boolean): void {
    const common = { millrace: OUTPUT_VERSION, pipeline: this.pipelineName };
    const add = (id: string, output: StackOutput) => new CfnOutput(this, id, { value: encodeOutput(output) });
    const variables = hasVariables && { variablesOf: this.computeFunction.functionName };
    add('Storage', { ...common, table: this.table.tableName, bucket: this.bucket.bucketName, ...variables });
    for (const [source, { queueUrl }] of this.#queues)
      add(`Queue-${encodeName(source)}`, { ...common, source, queueUrl });
  }
}
