/** A delivery task: reads committed records back from where they were staged, and writes them to their sink. */
import { prefetched } from '../concurrently.ts';
import type { Sink, WriteContext } from '../contract/sink.ts';
import { messageOf, MillraceError, usageError } from '../errors.ts';
import { jsonLinesFormat } from '../formats/line-writers.ts';
import { sinkFor } from '../plan/deliveries.ts';
import type { Pipeline } from '../plan/graph.ts';
import { planStages } from '../plan/stages.ts';
import type { Delivered, DeliveryTask } from '../plan/task.ts';
import { describeBlob, readBlob } from '../storage/blobs.ts';
import { readSizedFrames } from '../storage/frames.ts';
import type { Ports } from '../storage/ports.ts';
import type { DeliveryPart } from '../storage/records.ts';
import { type Host, Job } from './job.ts';
import { abridged, RecordErrors } from './record-errors.ts';
import { StagedFile } from './staged-file.ts';

/** After this a task begins no further write, so that the scheduler can store how far it got. */
const TASK_MS = 10_000;
const MAX_WRITE_BYTES = 16 * 1024 * 1024;
/** What a mistake in the code throws. One with a cause is a client's way to report a failed request, as `fetch` does. */
const MISTAKES = [TypeError, ReferenceError, SyntaxError, RangeError];

interface Write {
  /** The index of its part in the task. */
  part: number;
  offset: number;
  records: unknown[];
}

export async function deliver(host: Host, pipeline: Pipeline, task: DeliveryTask): Promise<Delivered> {
  const { ports } = host;
  const { sinkId, parts } = task.delivery;
  const sink = sinkFor(pipeline, task.delivery) ?? absentSink(pipeline, task);
  const job = new Job({ host, batch: task.batch, time: task.time }, planStages([]));
  const file = new StagedFile(job, jsonLinesFormat);
  const errors = new RecordErrors(task.time, true, (letter) => file.write(letter));
  const delivered: Delivered = { written: parts.map(({ written }) => written), rejected: 0, blobs: job.blobs.written };
  const endsAt = ports.clock.now() + TASK_MS;

  let hasAdvanced = false;
  for await (const write of writesOf(ports, parts, sink.maxRecords)) {
    // What has been written is reported first. The next task begins with this write, and meets its error again.
    const rejected = await writeOnce(ports, pipeline, task, sink, write).catch((error: unknown) =>
      hasAdvanced ? undefined : Promise.reject(error),
    );
    if (!rejected) break;
    for (const [record, error] of rejected) errors.leaveOut(sinkId, record, messageOf(error));
    delivered.rejected += rejected.length;
    delivered.written[write.part] = write.offset + write.records.length;
    hasAdvanced = true;
    await job.pause();
    // So an ordered sink that skips repeats need remember only its last write's rejections.
    if (ports.clock.now() >= endsAt || (sink.ordered && rejected.length > 0)) break;
  }
  const deadLetters = await file.end('onRecordError');
  await job.finish();
  return { ...delivered, deadLetters };
}

/** Where a write ends depends only on where it begins, so every try makes the same ones. */
async function* writesOf(ports: Ports, parts: DeliveryPart[], maxRecords = Infinity): AsyncGenerator<Write> {
  const maxBytes = maxRecords === Infinity ? Infinity : MAX_WRITE_BYTES;
  for (const [part, { chunks, written }] of parts.entries()) {
    let [first, index] = [0, 0];
    while (index + chunks[first]!.records <= written) index += chunks[first++]!.records;
    let write: Write = { part, offset: written, records: [] };
    let size = 0;
    for await (const [chunk, bytes] of prefetched(chunks.slice(first), 1, (ref) => readBlob(ports, ref))) {
      for (const [values, frameBytes] of readSizedFrames(bytes, describeBlob(chunk.blob))) {
        for (const value of values) {
          if (index++ < written) continue;
          size += frameBytes / values.length;
          if (write.records.push(value) < maxRecords && size < maxBytes) continue;
          yield write;
          [write, size] = [{ part, offset: index, records: [] }, 0];
        }
      }
    }
    if (write.records.length > 0) yield write;
  }
}

/** Gives the records that the sink rejected, which count only if the write as a whole succeeds. */
async function writeOnce(ports: Ports, pipeline: Pipeline, task: DeliveryTask, sink: Sink, write: Write) {
  const { batch, time, delivery } = task;
  const { sinkId, incarnation } = delivery;
  const rejected: [record: unknown, error: unknown][] = [];
  const haltUnlessAllowed = () => {
    if (!rejected[0] || pipeline.onRecordError === 'dead-letter') return;
    const [record, cause] = rejected[0];
    const message =
      `${sinkId} cannot take the record ${abridged(record)}: ${messageOf(cause)}\nBatch ${time} has committed, and ` +
      "waits to be delivered. Fix the sink's callbacks or its destination, and run again, or set " +
      "onRecordError: 'dead-letter' to go on without the record.";
    throw new MillraceError('input', message, { cause });
  };
  const context: WriteContext = {
    batch,
    time,
    partition: delivery.parts[write.part]!.partition,
    offset: write.offset,
    pipeline: pipeline.name,
    sinkId,
    incarnation,
    log: ports.log,
    reject(record, error) {
      rejected.push([record, error]);
      haltUnlessAllowed();
    },
  };
  try {
    // A copy, since the sink may empty its array as it goes.
    await sink.write([...write.records], context);
  } catch (error) {
    haltUnlessAllowed();
    throw writeFailure(task, error);
  }
  haltUnlessAllowed();
  return rejected;
}

function writeFailure({ time, delivery }: DeliveryTask, error: unknown): MillraceError {
  const isMistake = MISTAKES.some((type) => error instanceof type && error.cause === undefined);
  const kind = error instanceof MillraceError ? error.kind : isMistake ? 'callback' : 'transient';
  const outlook = kind === 'transient' ? 'are tried again' : 'are delivered once that is fixed';
  const message =
    `${delivery.sinkId} failed: ${messageOf(error)}\nThe records of batch ${time} are kept, and ${outlook}. ` +
    'Later batches wait for them.';
  return new MillraceError(kind, message, { cause: error });
}

/** Stands in for a sink that has been taken out of the code while records waited for it. */
function absentSink({ onRecordError }: Pipeline, { time, delivery: { sinkId } }: DeliveryTask): Sink {
  if (onRecordError !== 'dead-letter') {
    throw usageError(
      `Batch ${time} has committed records for ${sinkId}, which is no longer in the pipeline. Give ` +
        `{ id: ${JSON.stringify(sinkId)} } to the writeTo that should take them, or set onRecordError: 'dead-letter' ` +
        'to set them aside.',
    );
  }
  const reason = 'its sink was taken out of the pipeline before it was known to be delivered';
  return {
    name: sinkId,
    maxRecords: 10_000,
    write: (records, { reject }) => records.forEach((record) => reject(record, reason)),
  };
}
