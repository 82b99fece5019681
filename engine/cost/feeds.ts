/** Feeds each source from a sample, in the way that its input would arrive on AWS. */
import { blockProducer, PRODUCER_DEFAULTS } from '../connectors/queues/producer.ts';
import { BlockSource } from '../connectors/queues/source.ts';
import type { Source } from '../contract/source.ts';
import { ManualClock } from '../testing/manual-clock.ts';
import { RECEIVER_BLOCK_MS } from './assumptions.ts';
import { type Feed, type Sample, asLine } from './feed.ts';
import { fileFeed } from './file-feed.ts';
import { meteredPorts } from './meter.ts';
import { queueUnits } from './units.ts';

export function feedFor(id: string, source: Source, sample: Sample | undefined, plainMessages: boolean): Feed {
  const { needs, name } = source;
  if (needs?.queue === 'file-events') return fileFeed(id, source, sample);
  if (name === 'queueStream') return { source, note: `${id} reads only its own array.` };

  // Its own queue, in memory, stands in for an existing queue too.
  const decoding = source instanceof BlockSource ? source.decoding : undefined;
  const standIn = new BlockSource({ name, identity: source.identity, needs: { queue: 'messages' }, decoding });
  if (source.receive) {
    const note = `${id} gets a block every ${RECEIVER_BLOCK_MS} ms from the receiver function, which runs all month.`;
    return { source: standIn, note, deliver: sending(id, standIn, RECEIVER_BLOCK_MS) };
  }
  const { linger } = PRODUCER_DEFAULTS;
  if (source instanceof BlockSource && plainMessages) {
    return {
      source: standIn,
      note: `${id} gets each record as a plain message, in a request of its own.`,
      deliver: sendingPlain(id),
    };
  }
  if (source instanceof BlockSource) {
    const note = `${id} is fed in blocks by one producer, which lingers ${linger} ms. Plain messages cost far more: see --plain-messages.`;
    return { source: standIn, note, deliver: sending(id, standIn, linger) };
  }
  const note = `${id} is fed through an SQS queue, which is priced in place of ${source.identity}.`;
  return { source: standIn, note, deliver: sending(id, standIn, linger, (record) => enveloped(name, record)) };
}

/** Kafka and Kinesis give each payload inside a record of their own. Bytes are spelt as in a dead letter. */
function enveloped(sourceName: string, payload: unknown): unknown {
  const base64 = (payload as { base64?: unknown } | null)?.base64;
  const data = typeof base64 === 'string' ? new Uint8Array(Buffer.from(base64, 'base64')) : asLine(payload);
  if (sourceName === 'createDirectStream') {
    return { topic: 'sample', partition: 0, offset: 0, timestamp: 0, key: null, value: data, headers: [] };
  }
  const place = { shardId: 'sample', sequenceNumber: '0', subSequenceNumber: 0, partitionKey: 'sample', timestamp: 0 };
  return sourceName === 'createKinesisStream' ? { ...place, data } : payload;
}

function sending(
  sourceId: string,
  source: BlockSource<unknown>,
  linger: number,
  toRecord = (record: unknown) => record,
): Feed['deliver'] {
  let producer: ReturnType<typeof blockProducer<unknown>> | undefined;
  return async ({ memory, meter }, from, to, take) => {
    if (!producer) {
      // Its requests are billed and its time is not. Its clock stands still, so only `flush` ends a linger.
      const unhurried = { ...meter, wait: async () => {} };
      const ports = { ...meteredPorts(memory, '', unhurried), clock: new ManualClock(from) };
      producer = blockProducer({ ...PRODUCER_DEFAULTS, ports, transport: source.transport({ sourceId, ports }) });
    }
    for (let time = (Math.floor(from / linger) + 1) * linger; time <= to; time += linger) {
      for (const record of take(time)) await producer.send(toRecord(record));
      await producer.flush();
    }
  };
}

function sendingPlain(sourceId: string): Feed['deliver'] {
  return async ({ memory, meter }, _from, to, take) => {
    const bodies = take(to).map(asLine);
    for (const body of bodies) meter.usage.add('queueSends', queueUnits(Buffer.byteLength(body)));
    await memory.queue(sourceId).send(bodies);
  };
}
