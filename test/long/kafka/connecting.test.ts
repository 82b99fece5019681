import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { inspect } from 'node:util';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { decodeValue } from '../../../engine/storage/frames.ts';
import { HEAD_KEY } from '../../../engine/storage/names.ts';
import { freePorts, USER } from './broker.ts';
import { addresses, kafka, start, values } from './suite.ts';

const { ca, ...at } = addresses;
const topic = 'greetings';
beforeAll(async () => kafka.send(await kafka.createTopic({ name: topic }), ['hello']));

const signedIn = (sasl) => ({ brokers: [at.sasl], tls: { ca }, sasl });
const base64url = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const unsignedToken = () =>
  `${base64url({ alg: 'none' })}.${base64url({ sub: 'reader', exp: Date.now() / 1000 + 3600 })}.`;

async function storedHead({ harness }) {
  return inspect(decodeValue((await harness.ports.table.get(HEAD_KEY)).value, 'the head'), { depth: null });
}

test.each([
  ['TLS', { brokers: [at.tls], tls: { ca } }],
  ['SASL PLAIN', signedIn({ mechanism: 'PLAIN', ...USER })],
  ['SASL SCRAM', signedIn({ mechanism: 'SCRAM-SHA-512', ...USER, password: async () => USER.password })],
  ['SASL OAUTHBEARER', signedIn({ mechanism: 'OAUTHBEARER', token: unsignedToken })],
])('reads and commits over %s, and stores no secret', async (groupId, options) => {
  const pipeline = await start(topic, { ...options, groupId });
  expect(values(await pipeline.next())).toEqual(['hello']);
  expect(await kafka.groupOffsets(groupId)).toEqual([1]);
  const stored = await storedHead(pipeline);
  expect(stored).toContain(`Kafka topics ${topic}`);
  expect(stored).not.toContain(USER.password);
});

describe('says what is wrong', () => {
  const password = 'wrong-but-still-secret';

  test.each([
    ['a wrong PLAIN password', signedIn({ mechanism: 'PLAIN', ...USER, password }), 'refused the credentials'],
    ['a wrong SCRAM password', signedIn({ mechanism: 'SCRAM-SHA-512', ...USER, password }), 'refused the credentials'],
    ['a bad token', signedIn({ mechanism: 'OAUTHBEARER', token: password }), 'refused the credentials'],
    ['a mechanism that is off', signedIn({ mechanism: 'SCRAM-SHA-256', ...USER, password }), 'sasl.mechanism'],
    ['an untrusted certificate', { brokers: [at.tls], tls: true }, 'self-signed certificate'],
    ['TLS left off', { brokers: [at.tls] }, 'requires TLS'],
  ])('with %s', async (_, options, cause) => {
    const pipeline = await start(topic, options);
    const error = await pipeline.next().catch((thrown) => thrown);
    expect(error).toMatchObject({ kind: 'usage', message: expect.stringContaining(cause) });
    expect(inspect([error, pipeline.warnings], { depth: null }) + (await storedHead(pipeline))).not.toContain(password);
  });

  test('with no SASL where it is needed', async () => {
    await expect((await start(topic, signedIn(undefined))).next()).rejects.toThrow(/sasl/i);
  });

  test('with a secret that cannot be fetched', async () => {
    const sasl = { mechanism: 'PLAIN', ...USER, password: () => Promise.reject(new Error('the vault is shut')) };
    await expect((await start(topic, signedIn(sasl))).next()).rejects.toMatchObject({
      kind: 'transient',
      message: expect.stringContaining('the vault is shut'),
    });
  });
});

test('a broker out of reach is a transient error, unless another answers', async () => {
  const closed = `127.0.0.1:${(await freePorts(1))[0]}`;
  await expect((await start(topic, { brokers: [closed] })).next()).rejects.toMatchObject({
    kind: 'transient',
    message: expect.stringContaining(closed),
  });
  expect(values(await (await start(topic, { brokers: [closed, at.plain] })).next())).toEqual(['hello']);
});

test('one connection serves every batch, is replaced when it breaks, and ends on close', async () => {
  const sockets = [];
  const note = ({ socket }) => sockets.push(socket);
  subscribe('net.client.socket', note);
  onTestFinished(() => void unsubscribe('net.client.socket', note));

  const pipeline = await start(topic, { groupId: 'reuse' });
  for (let batch = 0; batch < 3; batch++) await pipeline.next();
  expect(sockets).toHaveLength(1);
  sockets[0].destroy();
  await pipeline.next();
  expect(sockets.map(({ destroyed }) => destroyed)).toEqual([true, false]);
  await pipeline.harness.close();
  expect(sockets.map(({ destroyed }) => destroyed)).toEqual([true, true]);
});
