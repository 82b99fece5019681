/** Turns a range's batches into the pipeline's records. */
import { isUtf8 } from 'node:buffer';
import type { KafkaRecord as WireRecord } from '@platformatic/kafka';
import { asBase64, decodePayload, type ReadContext } from '../../connector.ts';
import type { FormatOption, KafkaSettings } from './options.ts';
import { labelOf } from './partitions.ts';
import type { Range } from './ranges.ts';
import type { RecordBatch } from './record-batch.ts';
import type { KafkaRecord } from './types.ts';

type AnyRecord = KafkaRecord<unknown, unknown, unknown>;
type Decode = (bytes: Buffer, option: FormatOption) => unknown;

const PAUSE_BYTES = 64 * 1024;

/** Tracers and frameworks add binary headers unasked, so such a header is no reason to reject its record. */
export function decoder(formats: Pick<KafkaSettings, FormatOption>, onBinaryHeader: () => void): Decode {
  return (bytes, option) => {
    if (option !== 'headerFormat' || formats.headerFormat === 'bytes')
      return decodePayload(bytes, formats[option], option);
    if (!isUtf8(bytes)) onBinaryHeader();
    return bytes.toString();
  };
}

export async function emitRecords(
  range: Range,
  batches: AsyncIterable<RecordBatch>,
  decode: Decode,
  context: ReadContext<AnyRecord>,
): Promise<void> {
  let offset = range.from;
  let unpaused = 0;
  context.enter(labelOf(range));
  context.locate(() => `${labelOf(range)}, offset ${offset}`);
  for await (const batch of batches) {
    for (const wire of batch.records()) {
      offset = batch.firstOffset + wire.offsetDelta;
      if (offset < range.from || offset >= range.until) continue;
      const timestamp = batch.timestampOf(wire);
      let record: AnyRecord;
      try {
        record = toRecord(range, offset, timestamp, wire, decode);
      } catch (error) {
        context.reject(toRecord(range, offset, timestamp, wire, asBase64), error);
        continue;
      }
      context.emit(record);
      if ((unpaused += wire.length) < PAUSE_BYTES) continue;
      unpaused = 0;
      await context.pause();
    }
  }
}

function toRecord(
  { topic, partition }: Range,
  offset: number,
  timestamp: number,
  { key, value, headers }: WireRecord,
  decode: Decode,
): AnyRecord {
  return {
    topic,
    partition,
    offset,
    timestamp,
    key: key && decode(key, 'keyFormat'),
    value: value && decode(value, 'valueFormat'),
    headers: headers.map(([name, bytes]) => [name?.toString() ?? '', bytes && decode(bytes, 'headerFormat')]),
  };
}
