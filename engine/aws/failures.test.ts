import { devNull } from 'node:os';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { bytes, failure, readText } from '../../test/contract/helpers.ts';
import { hang, hangUp, json, jsonError, scriptedAws, xmlError } from '../../test/contract/scripted-aws.ts';
import type { Responder } from '../../test/support/http-mock.ts';
import type { Ports } from '../storage/ports.ts';
import { awsClients } from './clients.ts';
import { awsPorts } from './ports.ts';

// The SDK's pauses between tries are a random share of their limit.
beforeEach(() => void vi.spyOn(Math, 'random').mockReturnValue(0));
afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
});

const get = (ports: Ports) => ports.table.get({ space: 'a', name: 'b' });
const swap = (ports: Ports) => ports.table.swap({ space: 'a', name: 'b' }, { value: bytes(''), tag: 't' }, undefined);
const put = (ports: Ports) => ports.objects.put('key', bytes('x'));
const read = (ports: Ports) => readText(ports.objects, 'key');
const stat = (ports: Ports) => ports.objects.stat('key');
const send = (ports: Ports) => ports.queue('source').send(['x']);
const stallInBody: Responder = (_, response) => response.writeHead(200, { 'content-length': 99 }).write('{');

it.each([
  ['throttling by DynamoDB', swap, jsonError('ProvisionedThroughputExceededException'), 'transient', 'throttling'],
  ['throttling by SQS', send, jsonError('RequestThrottled', 403), 'transient', 'throttling'],
  ['throttling by S3', put, xmlError('SlowDown', 503), 'transient', 'throttling'],
  ['a conflict in S3', put, xmlError('ConditionalRequestConflict', 409), 'transient', 's3://own/key'],
  ['a server error', get, json({}, 502), 'transient', 'DynamoDB table state'],
  ['a lost connection', send, hangUp, 'transient', 'out of reach'],
  ['denial by DynamoDB', get, jsonError('AccessDeniedException'), 'usage', /table state.*IAM policy/],
  ['denial by S3', read, xmlError('AccessDenied', 403), 'usage', /own\/key.*IAM policy/],
  ['denial with no body', stat, xmlError('', 403), 'usage', 'IAM policy'],
  ['expired credentials', read, xmlError('ExpiredToken', 400), 'usage', 'credentials'],
  ['a missing table', swap, jsonError('ResourceNotFoundException'), 'usage', /table state.*does not exist/],
  ['a missing bucket', read, xmlError('NoSuchBucket', 404), 'usage', /NoSuchBucket.*does not exist/],
  ['a missing queue', send, jsonError('QueueDoesNotExist'), 'usage', /blocks.*does not exist/],
  ['an item that is too large', swap, jsonError('ValidationException'), 'storage', 'ValidationException'],
])('explains %s', async (_, use, answer, kind, message) => {
  await expect(use(await scriptedAws([answer]))).rejects.toMatchObject(failure(kind, message));
});

it.each([
  ['DynamoDB', get, hang],
  ['DynamoDB, within a reply', get, stallInBody],
  ['S3', put, hang],
  ['SQS', send, hang],
])('does not wait for ever on %s', async (_, use, answer) => {
  await expect(use(await scriptedAws([answer], 20))).rejects.toMatchObject(failure('transient', 'out of reach'));
});

it.each([
  ['AWS_REGION', 'Set AWS_REGION'],
  ['AWS_ACCESS_KEY_ID', 'credentials are missing'],
])('says what to do without %s', async (name, message) => {
  for (const other of Object.keys(process.env)) {
    if (/^AWS_(PROFILE|DEFAULT_|CONTAINER_|WEB_IDENTITY_)/.test(other)) vi.stubEnv(other, undefined);
  }
  for (const file of ['AWS_CONFIG_FILE', 'AWS_SHARED_CREDENTIALS_FILE']) vi.stubEnv(file, devNull);
  vi.stubEnv(name, undefined);
  await expect(read(await scriptedAws([hangUp]))).rejects.toMatchObject(failure('usage', message));
});

it('rides out a short throttle, which counts as one call', async () => {
  const ports = await scriptedAws([jsonError('ThrottlingException'), json({})]);
  expect(await get(ports)).toBeUndefined();
  expect([ports.requests.length, ports.calls.length]).toEqual([2, 1]);
});

it('keeps more than 50 calls in flight', async () => {
  const waiting: (() => void)[] = [];
  const ports = await scriptedAws([
    (request, response) => {
      if (waiting.push(() => json({})(request, response)) === 60) for (const answer of waiting) answer();
    },
  ]);
  await Promise.all(Array.from({ length: 60 }, () => get(ports)));
  expect(ports.requests).toHaveLength(60);
});

it.each(['AWS_ENDPOINT_URL', 'AWS_ENDPOINT_URL_S3'])(
  'finds S3 through %s, with the bucket in the path',
  async (name) => {
    const { url, requests, log } = await scriptedAws([json({})]);
    vi.stubEnv(name, url);
    await put(awsPorts({ tableName: 't', bucket: 'own', pipeline: 'p', queueUrls: new Map(), log }));
    expect(requests[0]!.url).toMatch(/^\/own\/key/);
    expect(awsClients().s3().config.forcePathStyle).toBe(true);
  },
);

it('sends to the endpoint of SQS, whatever host a queue URL has', async () => {
  const { url, requests, log } = await scriptedAws([json({})]);
  vi.stubEnv('AWS_ENDPOINT_URL_SQS', url);
  const queueUrls = new Map([['source', 'http://127.0.0.1:9/0/blocks']]);
  await send(awsPorts({ tableName: 't', bucket: 'own', pipeline: 'p', queueUrls, log }));
  expect(requests).toHaveLength(1);
});
