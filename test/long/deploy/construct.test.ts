import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Duration, Validations } from 'aws-cdk-lib';
import { Match, Template } from 'aws-cdk-lib/assertions';
import { Vpc } from 'aws-cdk-lib/aws-ec2';
import { Role, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import { Bucket } from 'aws-cdk-lib/aws-s3';
import { SnsDestination } from 'aws-cdk-lib/aws-s3-notifications';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { AwsSolutionsChecks } from 'cdk-nag';
import { beforeAll, describe, expect, test, vi } from 'vitest';
import { ALARM_METRIC_COUNT } from '../../../engine/aws/defaults.ts';
import { stackIn } from '../../deployment/synth.ts';
import { temporaryFolder } from '../../support/temporary-folder.ts';
import { StreamingPipeline } from '../../../infra/index.ts';

const PLAIN = `ssc.sqsStream({ id: 'in' }).saveAsTextFiles('out/lines');`;
const EDITED = `ssc.textFileStream('drop zone/', { id: 'files' }).print();
  ssc.sqsStream({ id: 'in' }).map((line) => line.trim()).saveAsTextFiles('out/trimmed');`;
const ELABORATE = `import { native } from 'left-out';
  ssc.socketTextStream('feed.internal', 9999, { id: 'socket' }).map(native).print();
  ssc.textFileStream('listed').withEventTime(Number, { delay: 0 }).dropDuplicates(String, { within: 0 }).print();
  ssc.textFileStream('s3://noisy/logs', { id: 'logs' }).saveAsJsonFiles(process.env.OUT);`;

const RELEASED_IDS = [
  'PlainTableB4A852B9',
  'PlainBucket8A30DAF0',
  'PlainSourceinDeadLetters1F3A2B64',
  'PlainSourceinQueue896DFB0D',
  'PlainTicksDeadLettersAC35383B',
  'PlainTicksQueue01194FCA',
];

let stack, template, assembly, plain, elaborate, pipelineFile, folder;

const resources = (type, prefix = '', of = template) =>
  Object.entries(of.findResources(`AWS::${type}`)).flatMap(([id, resource]) =>
    id.startsWith(prefix) ? [resource] : [],
  );
const properties = (type, prefix) => resources(type, prefix).map(({ Properties }) => Properties);
const statements = (prefix) =>
  properties('IAM::Policy', prefix).flatMap(({ PolicyDocument }) => PolicyDocument.Statement);
function codeOf(prefix) {
  const asset = join(assembly.directory, `asset.${properties('Lambda::Function', prefix)[0].Code.S3Key.slice(0, -4)}`);
  const names = readdirSync(asset);
  const text = names.flatMap((name) => (name.endsWith('.mjs') ? readFileSync(join(asset, name), 'utf8') : [])).join('');
  return { names, text };
}

beforeAll(() => {
  folder = mkdtempSync(join(tmpdir(), 'millrace-'));
  const made = stackIn(folder);
  ({ stack, pipelineFile } = made);
  made.installPackage('left-out', 'exports.native = (line) => line + "native marker";');
  Validations.of(made.app).addPlugins(new AwsSolutionsChecks(made.app));
  plain = new StreamingPipeline(stack, 'Plain', { entry: pipelineFile('plain', PLAIN, 'batchInterval: 10_000') });
  elaborate = new StreamingPipeline(stack, 'Elaborate', {
    entry: pipelineFile('elaborate', ELABORATE, "batchInterval: 7_200_000, onRecordError: 'dead-letter'"),
    memorySize: 3008,
    timeout: Duration.minutes(10),
    fanOut: 20,
    environment: { OUT: `s3://${plain.bucket.bucketName}/copies` },
    vpc: Vpc.fromVpcAttributes(stack, 'Vpc', {
      vpcId: 'vpc-01234567',
      availabilityZones: ['a'],
      privateSubnetIds: ['subnet-1'],
      privateSubnetRouteTableIds: ['rtb-1'],
    }),
    bucket: Bucket.fromBucketName(stack, 'Existing', 'existing'),
    eventBuckets: [Bucket.fromBucketName(stack, 'Noisy', 'noisy')],
    external: ['left-out'],
    dashboard: true,
  });
  Topic.fromTopicArn(stack, 'Alerts', 'arn:aws:sns:us-east-1:000000000000:alerts').grantPublish(plain);
  const producer = new Role(stack, 'Producer', { assumedBy: new ServicePrincipal('ec2.amazonaws.com') });
  plain.grantSend(producer);
  Validations.of(producer).acknowledge({ id: 'AwsSolutions-IAM5', reason: 'Large blocks go under a prefix.' });
  assembly = made.app.synth();
  template = Template.fromJSON(assembly.getStackByName('Test').template);
  return () => rmSync(folder, { recursive: true, force: true });
}, 180_000);

test("cdk-nag's AwsSolutions pack finds nothing, though it would", () => {
  const findings = () => new AwsSolutionsChecks().validateScope(stack).violations.map(({ ruleName }) => ruleName);
  expect(findings()).toEqual([]);
  new Bucket(stack, 'Careless');
  expect(findings()).toContain('AwsSolutions-S10');
});

test('each pipeline gets only what its graph needs', () => {
  const types = [
    'Lambda::Function',
    'Scheduler::Schedule',
    'SQS::Queue',
    'S3::Bucket',
    'Events::Rule',
    'CloudWatch::Dashboard',
    'CloudWatch::Alarm',
  ];
  expect(types.map((type) => resources(type, 'Plain').length)).toEqual([3, 1, 4, 1, 0, 0, ALARM_METRIC_COUNT]);
  expect(types.map((type) => resources(type, 'Elaborate').length)).toEqual([4, 2, 6, 0, 1, 1, 6]);
  expect(JSON.stringify(properties('CloudWatch::Dashboard'))).toContain('WatermarkLag');
  expect(properties('S3::Bucket')[0].NotificationConfiguration).toBeUndefined();
  template.hasResourceProperties('AWS::Events::Rule', {
    EventPattern: { detail: { bucket: { name: ['noisy'] }, object: { key: [{ prefix: 'logs/' }, 'logs'] } } },
  });
});

test('data is retained, private and recoverable, and nothing expires it', () => {
  const [[table], [bucket]] = [resources('DynamoDB::Table', 'Plain'), resources('S3::Bucket')];
  for (const kept of [table, bucket, ...resources('SQS::Queue', 'PlainSource')])
    expect(kept).toMatchObject({ DeletionPolicy: 'RetainExceptOnCreate', UpdateReplacePolicy: 'Retain' });
  expect(table.Properties.PointInTimeRecoverySpecification).toEqual({ PointInTimeRecoveryEnabled: true });
  expect(table.Properties.TimeToLiveSpecification).toBeUndefined();
  expect(bucket.Properties.VersioningConfiguration).toBeUndefined();
  expect(bucket.Properties.LifecycleConfiguration.Rules).toEqual([
    { AbortIncompleteMultipartUpload: { DaysAfterInitiation: 1 }, Status: 'Enabled' },
  ]);
  expect(Object.values(bucket.Properties.PublicAccessBlockConfiguration)).toEqual([true, true, true, true]);
  template.allResourcesProperties('AWS::SQS::Queue', { MessageRetentionPeriod: 1_209_600, SqsManagedSseEnabled: true });
  template.allResourcesProperties('AWS::Logs::LogGroup', { RetentionInDays: 30 });
  expect(properties('SQS::Queue', 'PlainSourceinQueue')[0].RedrivePolicy.maxReceiveCount).toBe(1000);
});

test('it fits an account whose concurrency is 10, and no tick waits on a batching window', () => {
  template.allResourcesProperties('AWS::Lambda::Function', {
    Runtime: 'nodejs24.x',
    Architectures: ['arm64'],
    ReservedConcurrentExecutions: Match.absent(),
  });
  template.allResourcesProperties('AWS::Lambda::EventSourceMapping', {
    ScalingConfig: { MaximumConcurrency: 2 },
    MaximumBatchingWindowInSeconds: Match.absent(),
  });
  const [scheduler] = properties('Lambda::Function', 'PlainScheduler');
  expect(JSON.stringify(scheduler.Environment)).toContain('\\"fanOut\\":4');
  expect(properties('SQS::Queue', 'PlainTicksQueue')[0].VisibilityTimeout).toBe(6 * scheduler.Timeout);
});

test('no action has a wildcard, and no function can set itself off', () => {
  expect(
    statements()
      .flatMap(({ Action }) => Action)
      .filter((action) => action.includes('*')),
  ).toEqual([]);
  const targets = (prefix, action) =>
    JSON.stringify(statements(prefix).filter(({ Action }) => [Action].flat().includes(action)));
  expect(targets('PlainScheduler', 'lambda:InvokeFunction').match(/Plain[A-Z][a-z]+/g)).toEqual(['PlainCompute']);
  expect(targets('PlainScheduler', 'sqs:SendMessage')).toBe('[]');
  for (const other of ['PlainCompute', 'ElaborateReceiverRole'])
    expect(targets(other, 'lambda:InvokeFunction')).toBe('[]');
});

test('props and grants reach the functions that they are meant for', () => {
  const [compute] = properties('Lambda::Function', 'ElaborateCompute');
  expect(compute).toMatchObject({ MemorySize: 3008, Timeout: 600, VpcConfig: { SubnetIds: ['subnet-1'] } });
  expect(properties('Lambda::Function', 'ElaborateClock')[0].VpcConfig).toBeUndefined();
  expect(JSON.stringify(statements('ElaborateScheduler'))).toMatch(/\{"Ref":"PlainBucket\w+"\},"\/copies-\*"/);
  expect(statements('PlainCompute').map(({ Action }) => Action)).toContain('sns:Publish');
  expect(statements('Producer').flatMap(({ Action }) => Action)).toEqual([
    's3:PutObject',
    's3:AbortMultipartUpload',
    'sqs:SendMessage',
  ]);
  expect(plain.blockFolder()).toBe(`s3://${plain.bucket.bucketName}/_millrace/plain/blocks/in/`);
  expect(() => elaborate.queue('logs')).toThrow('takes messages: "socket"');
});

test('the alarm for a stall waits for three batch times, and takes silence for a stall once it has warmed up', () => {
  const stalled = ['Plain', 'Elaborate'].map((id) => properties('CloudWatch::Alarm', `${id}MonitoringStalled`)[0]);
  expect(stalled).toMatchObject([
    {
      Period: 300,
      EvaluationPeriods: 3,
      TreatMissingData: 'breaching',
      WarmUpConfiguration: { WarmUpPeriodDurationInMinutes: 30 },
      Dimensions: [{ Name: 'service', Value: 'Test/plain' }],
    },
    { Period: 7200, WarmUpConfiguration: { WarmUpPeriodDurationInMinutes: 360 } },
  ]);
});

test('nothing runs until the rest has been created, so a rollback finds the bucket empty', () => {
  const [{ DependsOn }] = resources('Scheduler::Schedule', 'Plain');
  const types = ['CloudWatch::Alarm', 'Lambda::EventSourceMapping', 'SQS::QueuePolicy'];
  const ids = types.flatMap((type) => Object.keys(template.findResources(`AWS::${type}`)));
  expect(DependsOn).toEqual(expect.arrayContaining(ids.filter((id) => id.startsWith('Plain'))));
});

test("the first release's table, bucket and queues are kept: their ids are the same, and none is named", () => {
  const ids = ['DynamoDB::Table', 'S3::Bucket', 'SQS::Queue'].flatMap((type) =>
    Object.keys(template.findResources(`AWS::${type}`)),
  );
  expect(ids.filter((id) => id.startsWith('Plain'))).toEqual(RELEASED_IDS);
  for (const id of ids) expect(Object.keys(template.toJSON().Resources[id].Properties).join()).not.toMatch(/Name|Fifo/);
});

test('bundles are small and mapped, leave out the local engine and external packages, and share one build', () => {
  const { names, text } = codeOf('PlainCompute');
  expect(names).toContain('index.mjs.map');
  expect(text.length).toBeLessThan(1e6);
  expect(/lmdb/i.test(text)).toBe(false);
  const others = ['ElaborateCompute', 'ElaborateScheduler', 'ElaborateReceiver'].map((prefix) => codeOf(prefix).text);
  expect([others[0].includes('"left-out"'), others[0].includes('native marker')]).toEqual([true, false]);
  const [own, ...builds] = [text, ...others].map((code) => /build:"([0-9a-f]{16})"/.exec(code)[1]);
  expect(builds).toEqual([builds[0], builds[0], builds[0]]);
  expect(own).not.toBe(builds[0]);
});

test('an edit of the pipeline keeps every logical id', () => {
  const next = stackIn(temporaryFolder());
  new StreamingPipeline(next.stack, 'Plain', { entry: next.pipelineFile('plain', EDITED) });
  const edited = Template.fromStack(next.stack);
  const before = Object.keys(template.toJSON().Resources).filter((id) => id.startsWith('Plain'));
  expect(Object.keys(edited.toJSON().Resources)).toEqual(expect.arrayContaining(before));
  edited.hasResourceProperties('AWS::S3::Bucket', {
    NotificationConfiguration: { EventBridgeConfiguration: { EventBridgeEnabled: true } },
  });
  edited.hasResourceProperties('AWS::Events::Rule', {
    EventPattern: { detail: { object: { key: [{ prefix: 'drop' }] } } },
  });
});

test("a notification that is added to the bucket leaves a file stream's events on", () => {
  const own = stackIn(temporaryFolder());
  const { bucket } = new StreamingPipeline(own.stack, 'Plain', { entry: own.pipelineFile('plain', EDITED) });
  bucket.addObjectCreatedNotification(new SnsDestination(new Topic(own.stack, 'Topic')), { prefix: 'out/' });
  const [custom] = Object.values(Template.fromStack(own.stack).findResources('Custom::S3BucketNotifications'));
  expect(custom.Properties.NotificationConfiguration).toEqual({
    EventBridgeConfiguration: {},
    TopicConfigurations: [expect.anything()],
  });
});

describe('synthesis fails with the cause', () => {
  const attempt = (props) => () => new StreamingPipeline(stackIn(temporaryFolder()).stack, 'Pipeline', props);

  test.each([
    ['ssc.sqsStream();', undefined, 'has no output'],
    [PLAIN, 'batchInterval: 500', 'from 1 second to 24 hours'],
    ["ssc.textFileStream('/var/log').print();", undefined, 'a path on one machine'],
    ['process.exit(0);', undefined, 'did not finish loading'],
    // The functions would not have the shell's variables either.
    ['ssc.textFileStream(process.env.ONLY_IN_THE_SHELL).print();', undefined, 'must be a'],
  ])('for the pipeline %s', (body, settings, message) => {
    vi.stubEnv('ONLY_IN_THE_SHELL', 'incoming');
    expect(attempt({ entry: pipelineFile('bad', body, settings) })).toThrow(message);
  });

  test.each([
    [{ memory: 512 }, 'no option "memory"'],
    [{ memorySize: 20_000 }, 'at most 10240 MB'],
    [{ timeout: Duration.minutes(15) }, 'from 1 second to 13 minutes'],
    [{ timeout: 60 }, 'a Duration'],
    [{ fanOut: 0 }, 'at least 1'],
    [{ securityGroups: [] }, 'need a vpc'],
    [{ environment: { PORT: 9999 } }, 'PORT must be a string'],
  ])('for the props %o', (props, message) => {
    expect(attempt({ entry: 'unread.ts', ...props })).toThrow(message);
  });

  test('for a second pipeline of the same name', () => {
    expect(() => new StreamingPipeline(stack, 'Twin', { entry: join(folder, 'plain.ts') })).toThrow(
      'Test/Plain already runs',
    );
  });

  test("for an environment beyond Lambda's 4 KB", () => {
    expect(attempt({ entry: join(folder, 'plain.ts'), environment: { LONG: 'x'.repeat(4000) } })).toThrow(
      'Lambda allows 4,096',
    );
  });
});
