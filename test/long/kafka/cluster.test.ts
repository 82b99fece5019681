import { readFileSync } from 'node:fs';
import { generateAuthTokenFromCredentialsProvider } from 'aws-msk-iam-sasl-signer-js';
import { Writer } from '@platformatic/kafka';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { kafkaSink } from 'millrace/kafka';
import { portsFrom } from '../../formats/snapshot.ts';
import { writeAt } from '../../sinks/helpers.ts';
import { eventually } from '../../support/command.ts';
import { WatchedPipeline } from '../../support/watched-pipeline.ts';
import { startPair } from './pair.ts';
import { API, TRANSACTION_APIS } from './proxy.ts';
import { numbered, start, values } from './suite.ts';

let pair, kafka, one, two;
beforeAll(async () => ({ kafka, one, two } = pair = await startPair()));
beforeEach(() => pair.heal());
afterAll(() => pair.stop());

const DOWN = { refuses: () => true };
const backlogOf = (pipeline) => pipeline.info.sources[0].backlog;
const callsOf = (api) => [...one.calls, ...two.calls].filter((call) => call.api === api);

/** A partition on each broker, with a record in each. */
async function spreadTopic() {
  const topic = await kafka.createTopicOn([[1], [2]]);
  await sendToBoth(topic, 'a');
  return topic;
}
async function sendToBoth(topic, prefix) {
  for (const partition of [0, 1]) await kafka.send(topic, [prefix + partition], { partition });
}

describe('a leader that is cut off from the controller, and not from its clients', () => {
  test('is not believed, warm or cold, and nothing comes twice', async () => {
    const topic = await kafka.createTopicOn([[2, 1]]);
    await kafka.send(topic, ['a']);
    const options = { brokers: [two.address], onDataLoss: 'skip' };
    const pipeline = await start(topic, options);
    const restart = () => start(topic, options, {}, pipeline);
    await eventually(async () => expect(values(await pipeline.next())).toEqual(['a']));

    await pair.cutTwoFromController();
    await kafka.send(topic, ['b']);
    expect(values(await pipeline.next())).toEqual(['b']);
    await kafka.send(topic, ['c']);
    expect(values(await (await restart()).next())).toEqual(['c']);
    expect(pipeline.warnings).toEqual([]);

    one.rules = DOWN;
    await kafka.send(topic, ['d']);
    expect(await (await restart()).next()).toEqual([]);
    expect([backlogOf(pipeline), pipeline.warnings]).toEqual([
      { amount: 1, unit: 'records' },
      [expect.stringMatching(/partition 0 cannot be read.*out of date/)],
    ]);
    one.rules = {};
    expect(values(await pipeline.next())).toEqual(['d']);
  });

  test('if its successor lacks records that were read, that is a loss, though the log has grown past them', async () => {
    const topic = await kafka.createTopicOn([[2, 1]], { 'unclean.leader.election.enable': 'true' });
    await kafka.send(topic, ['kept']);
    const options = { brokers: [one.address] };
    const pipeline = await start(topic, options);
    await eventually(async () => expect(values(await pipeline.next())).toEqual(['kept']));
    pair.cutTwoFromFollower();
    // It can be read once the follower has been dropped from the replicas in sync.
    await kafka.send(topic, ['doomed']);
    await eventually(async () => expect(values(await pipeline.next())).toEqual(['doomed']));

    await pair.cutTwoFromController();
    await kafka.send(topic, ['new 1', 'new 2']);
    await expect(pipeline.next()).rejects.toThrow('was cut back to offset 1, after it was read up to 2');
    await start(topic, { ...options, onDataLoss: 'skip' }, {}, pipeline);
    expect(values(await pipeline.next())).toEqual(['new 1', 'new 2']);
  });
});

test('when the only seed is down, the brokers that it led to are used, also after a restart', async () => {
  const topic = await kafka.createTopicOn([[1]]);
  const options = { brokers: [two.address] };
  const pipeline = await start(topic, options);
  await eventually(() => pipeline.next());
  two.rules = DOWN;
  await kafka.send(topic, ['warm']);
  expect(values(await pipeline.next())).toEqual(['warm']);

  await kafka.send(topic, ['cold']);
  await start(topic, options, {}, pipeline);
  pipeline.isBroken = true;
  await expect(pipeline.next()).rejects.toThrow('broken on purpose');
  // Now only the split can tell where to go.
  pipeline.isBroken = false;
  expect(values(await (await start(topic, options, {}, pipeline)).next())).toEqual(['cold']);

  await start(topic, { brokers: ['127.0.0.1:9'] }, {}, pipeline);
  await expect(pipeline.next()).rejects.toThrow('out of reach');
});

describe('a partition that cannot be read', () => {
  test('for want of a leader is named and shows as backlog, while the others go on', async () => {
    const topic = await spreadTopic();
    const options = { brokers: [one.address] };
    await pair.cutTwoFromController();
    const pipeline = await start(topic, options);
    expect(values(await pipeline.next())).toEqual(['a0']);
    expect(await pipeline.next()).toEqual([]);
    expect(backlogOf(pipeline)).toEqual({ amount: 1, unit: 'records' });
    expect(pipeline.warnings).toEqual([expect.stringMatching(`^Kafka topic ${topic}, partition 1 .*no leader`)]);
    pipeline.harness.clock.advanceTo(2500);
    await expect(pipeline.harness.scheduler.tick({ drain: true })).rejects.toThrow('no leader');

    await pair.heal();
    await start(topic, options, {}, pipeline);
    expect(values((await pipeline.untilCaughtUp()).flat())).toEqual(['a1']);
  });

  test("at a start from 'latest' begins, once it can be read, where it was at that start", async () => {
    const topic = await spreadTopic();
    two.rules = DOWN;
    const pipeline = await start(topic, { brokers: [one.address], startingOffsets: 'latest' });
    expect(await pipeline.next()).toEqual([]);
    await sendToBoth(topic, 'b');
    expect(values(await pipeline.next())).toEqual(['b0']);
    two.rules = {};
    expect([values(await pipeline.next()), backlogOf(pipeline)]).toEqual([['b1'], undefined]);
  });

  test('because its leader has stalled is waited for once, and not at every batch', async () => {
    const topic = await spreadTopic();
    const pipeline = await start(topic, { brokers: [one.address] });
    await pipeline.next();
    two.rules = { isSilent: true };
    await sendToBoth(topic, 'b');
    expect(values(await pipeline.next())).toEqual(['b0']);
    two.rules = {};
    two.calls = [];
    await pipeline.next();
    expect([two.calls, backlogOf(pipeline)]).toEqual([[], { amount: 1, unit: 'records' }]);
    expect(pipeline.warnings).toEqual([expect.stringMatching(/partition 1 .*does not answer/)]);
  });
});

test('a client over its quota waits, says so, commits as it goes, and reads everything once', async () => {
  const topic = await kafka.createTopicOn(Array(32).fill([1]));
  const sent = Array.from({ length: 32 }, (_, i) => numbered(180, `${i} ${'x'.repeat(1000)} `));
  for (const [partition, each] of sent.entries()) await kafka.send(topic, each, { partition, perBatch: 16 });
  const entities = [{ entityType: 'client-id', entityName: 'slow' }];
  const ops = [{ key: 'consumer_byte_rate', value: 200_000, remove: false }];
  await kafka.admin.alterClientQuotas({ entries: [{ entities, ops }] });

  const pipeline = await start(topic, { brokers: [one.address], clientId: 'slow' });
  const batches = await pipeline.untilCaughtUp();
  expect(values(batches.flat()).sort()).toEqual(sent.flat().sort());
  expect(batches.length).toBeGreaterThan(1);
  expect([...new Set(pipeline.warnings)]).toEqual([expect.stringContaining('throttled')]);
});

test('200 partitions take a fetch from each broker, and each byte comes once', async () => {
  const topic = await kafka.createTopicOn(Array.from({ length: 200 }, (_, i) => [1 + (i % 2)]));
  const sent = numbered(800, 'x'.repeat(1000));
  await kafka.send(
    topic,
    sent.map((value, i) => ({ value, partition: i % 200 })),
  );
  expect(values(await (await start(topic, { brokers: [one.address] })).next()).sort()).toEqual(sent.sort());
  const fetches = callsOf(API.fetch);
  // The third is the scheduler's sample.
  expect(fetches).toHaveLength(3);
  expect(fetches.reduce((sum, { replyBytes }) => sum + replyBytes, 0)).toBeLessThan(1.1 * sent.join('').length);

  await pair.heal();
  const capped = await start(topic, { brokers: [one.address] }, { maxBatchBytes: 10_000_000 });
  expect([(await capped.next()).length, callsOf(API.fetch).length]).toEqual([800, 4]);
});

test('a sink commits nothing while one leader is out of reach, and then all, also in the oldest versions', async () => {
  const topic = await kafka.createTopicOn([[1], [2]]);
  const open = () => {
    const message = (value: string) => ({ value, partition: Number(value[1]) });
    const sink = kafkaSink({ brokers: [one.address], topic, message });
    onTestFinished(() => sink.close!());
    return sink;
  };
  const [sink, pipeline] = [open(), await start(topic, { brokers: [one.address] })];
  await sink.write(['a0', 'a1'], writeAt(1));
  two.rules = DOWN;
  await expect(sink.write(['b0', 'b1'], writeAt(2))).rejects.toMatchObject({ kind: 'transient' });

  const versions = {
    [API.produce]: 3,
    [API.offsetFetch]: 3,
    [API.findCoordinator]: 1,
    ...Object.fromEntries(TRANSACTION_APIS.map((api) => [api, 0])),
  };
  for (const proxy of [one, two]) proxy.rules = { versions };
  for (const _ of [1, 2]) await open().write(['b0', 'b1'], writeAt(2));
  await open().write(['c0', 'c1'], writeAt(3));
  expect(callsOf(API.produce).at(-1).version).toBe(3);
  const read = [];
  await eventually(async () => {
    read.push(...values(await pipeline.next()));
    expect(read.toSorted()).toEqual(['a0', 'a1', 'b0', 'b1', 'c0', 'c1']);
  });
});

describe('older brokers', () => {
  const offer = (versions) => {
    const byKey = Object.fromEntries(Object.entries(versions).map(([name, version]) => [API[name], version]));
    one.rules = two.rules = { versions: byKey };
  };

  test.each([
    { fetch: 4, metadata: 4, listOffsets: 2, findCoordinator: 1, offsetFetch: 3, offsetCommit: 3 },
    { fetch: 7, metadata: 7, listOffsets: 3, findCoordinator: 2, offsetFetch: 5, offsetCommit: 6 },
    { fetch: 11, metadata: 8, listOffsets: 4, findCoordinator: 3, offsetFetch: 7, offsetCommit: 7 },
    { fetch: 12, metadata: 11, listOffsets: 6, findCoordinator: 3, offsetFetch: 6, offsetCommit: 8 },
  ])('%j are read and committed to, and may be upgraded', async (versions) => {
    const topic = await spreadTopic();
    const options = { brokers: [one.address], groupId: topic };
    offer(versions);
    expect(values(await (await start(topic, options)).next())).toEqual(['a0', 'a1']);
    await sendToBoth(topic, 'b');
    const pipeline = await start(topic, options);
    expect(values(await pipeline.next())).toEqual(['b0', 'b1']);
    for (const [name, version] of Object.entries(versions)) {
      expect(new Set(callsOf(API[name]).map((call) => call.version))).toEqual(new Set([version]));
    }
    await pair.heal();
    await sendToBoth(topic, 'c');
    expect(values(await (await start(topic, options, {}, pipeline)).next())).toEqual(['c0', 'c1']);
  });

  test("need the groups' calls only with a groupId", async () => {
    const topic = await spreadTopic();
    offer({ findCoordinator: -1, offsetFetch: -1, offsetCommit: -1 });
    const pipeline = await start(topic, { brokers: [one.address], groupId: topic });
    await expect(pipeline.next()).rejects.toThrow('Leave groupId out');
    expect(await (await start(topic, { brokers: [one.address] }, {}, pipeline)).next()).toHaveLength(2);
  });
});

describe('signing in as to MSK or Confluent Cloud', () => {
  /** The proxies play the SASL exchange. `refusal` gives the reason to refuse a sign-in, if any. */
  function requireSignIn(refusal = () => undefined) {
    const answer = ({ api }) => {
      if (api === API.saslHandshake) return Writer.create().appendInt16(0).appendInt32(0).buffer;
      if (api !== API.saslAuthenticate) return undefined;
      const reason = refusal();
      const reply = Writer.create().appendInt16(reason ? 58 : 0);
      return reply
        .appendString(reason ?? null, false)
        .appendInt32(0)
        .appendInt64(0n).buffer;
    };
    one.rules = two.rules = { versions: { [API.saslAuthenticate]: 1 }, answer };
  }
  const signIns = () => callsOf(API.saslAuthenticate).map(({ body }) => body.subarray(4).toString());
  const withSasl = async (sasl, more = {}) => start(await spreadTopic(), { brokers: [one.address], sasl, ...more });

  test("sends the IAM signer's token, the extensions and the clientId", async () => {
    requireSignIn();
    const awsCredentialsProvider = async () => ({ accessKeyId: 'test', secretAccessKey: 'test' });
    const token = async () =>
      (await generateAuthTokenFromCredentialsProvider({ region: 'eu-west-1', awsCredentialsProvider })).token;
    const extensions = { logicalCluster: 'lkc-1', identityPoolId: 'pool-2' };
    const pipeline = await withSasl({ mechanism: 'OAUTHBEARER', token, extensions }, { clientId: 'zählung' });
    expect(await pipeline.next()).toHaveLength(2);
    const [, bearer, ...rest] = signIns()[0].split('\x01');
    expect(Buffer.from(bearer.replace('auth=Bearer ', ''), 'base64url').toString()).toContain(
      'Action=kafka-cluster%3AConnect',
    );
    expect(rest).toEqual(['logicalCluster=lkc-1', 'identityPoolId=pool-2', '', '']);
    expect(new Set(one.calls.map(({ clientId }) => clientId))).toEqual(new Set(['zählung']));
  });

  test('"Too many connects" is tried again, and any reason is shown', async () => {
    const sasl = { mechanism: 'OAUTHBEARER', token: 'token' };
    const refusals = Array(2).fill('[6f1c]: Too many connects');
    requireSignIn(() => refusals.pop());
    expect([(await (await withSasl(sasl)).next()).length, refusals]).toEqual([2, []]);

    for (const [reason, kind] of [
      ['[6f1c]: Too many connects', 'transient'],
      ['[6f1c]: Access denied', 'usage'],
    ]) {
      requireSignIn(() => reason);
      await expect((await withSasl(sasl)).next()).rejects.toMatchObject({
        kind,
        message: expect.stringContaining(reason),
      });
    }
  });
});

test('goes on exactly from the positions and the open batch that format 1 stored', async () => {
  const fixture = JSON.parse(readFileSync(new URL('../../fixtures/format-1/kafka.json', import.meta.url), 'utf8'));
  const topic = await kafka.createTopic({ name: 'kept', partitions: 2 });
  for (const prefix of ['committed ', 'open é', 'later ']) await sendToBoth(topic, prefix);
  // A broker chooses a topic's id, so the proxies show the one that the fixture has.
  const [real, shown] = [(await pair.metadata([topic])).topics[0].topicId, fixture.topicId].map((id) =>
    Buffer.from(id.replaceAll('-', ''), 'hex'),
  );
  one.rules = two.rules = { disguise: { real, shown } };

  const pipeline = new WatchedPipeline((clock) => ({ ...portsFrom(fixture), clock }), 1000);
  await start(topic, { brokers: [one.address], startingOffsets: 'latest' }, {}, pipeline);
  expect(values(await pipeline.next())).toEqual(['open é0', 'open é1']);
  expect(values(await pipeline.next())).toEqual(['later 0', 'later 1']);
  expect([await pipeline.next(), pipeline.warnings]).toEqual([[], []]);
});
