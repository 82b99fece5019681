/** Declares `sqsStream`. */
import type { DStream } from '../../api/dstream.ts';
import type { GraphBuilder } from '../../api/graph-builder.ts';
import { sourceStream } from '../../api/sources.ts';
import type { IdOptions } from '../../api/types.ts';
import { checkDuration, checkFlag, checkOptions, checkQueueUrl, refuse } from '../../contract/checks.ts';
import { type BigIntegers, checkBigIntegers } from '../../formats/big-integers.ts';
import { isFifoQueue } from '../../storage/port-rules.ts';
import { checkBlockFolder } from './block-folder.ts';
import { queueOpener } from './existing-queue.ts';
import { HIDE_MS } from './poll.ts';
import { BlockSource } from './source.ts';

/** The options of `sqsStream`. */
export interface SqsStreamOptions extends IdOptions {
  /**
   * An existing queue, standard or FIFO. By default the pipeline has a queue of its own for this source. A local run
   * reads it too, and nothing else may consume it. Each ten messages of a FIFO group take two receives, a PUT and a
   * delete in a row, and groups are read side by side.
   */
  queueUrl?: string;
  /**
   * How long the id of a plain message is remembered, to remove its duplicates: 15 minutes by default, and at least 2.
   * Only time in which the pipeline keeps up with the queue counts. One batch counts for at most a tenth of it.
   */
  deduplicateFor?: number;
  /**
   * The `s3://` folder where producers leave blocks too large for the queue. By default, one of the pipeline's own. Set
   * it if a local run reads an existing queue that gets such blocks. A block is deleted once a batch has taken it, or
   * after 15 days if its message was never sent.
   */
  blockFolder?: string;
  /**
   * `json` parses the body of each plain message. Default `text`. It parses each line of `millrace send` too, and one
   * that is not JSON is a bad record.
   */
  format?: 'text' | 'json';
  /** With `json`: how to keep whole numbers past 2^53. By default they are rounded, with a warning. */
  bigIntegers?: BigIntegers;
  /** Gives each record as an `SqsRecord`, with its message's id, time and attributes. Default false. */
  metadata?: boolean;
}

export function sqsStream<T>(graph: GraphBuilder, options?: SqsStreamOptions): DStream<T> {
  const name = 'sqsStream';
  const checked = checkOptions(name, options, [
    'queueUrl',
    'deduplicateFor',
    'blockFolder',
    'format',
    'bigIntegers',
    'metadata',
    'id',
  ]);
  const { id, deduplicateFor, blockFolder, format = 'text', bigIntegers, metadata = false } = checked;
  if (format !== 'text' && format !== 'json') refuse(`The format of ${name}`, "'text' or 'json'", format);
  if (checkBigIntegers(name, bigIntegers) && format !== 'json')
    refuse(`With bigIntegers, the format of ${name}`, "'json'", format);
  // An unset environment variable must not quietly select another queue.
  const queueUrl = 'queueUrl' in checked ? checkQueueUrl(name, checked.queueUrl) : undefined;
  if (deduplicateFor !== undefined && checkDuration(`The deduplicateFor of ${name}`, deduplicateFor) < 2 * HIDE_MS) {
    refuse(`The deduplicateFor of ${name}`, 'at least minutes(2), as a message can return after one', deduplicateFor);
  }
  const source = new BlockSource<T>({
    name,
    identity: queueUrl ?? 'its own queue',
    needs: {
      ...(queueUrl === undefined ? { queue: 'messages' } : { existingQueue: queueUrl }),
      ...(blockFolder !== undefined && { blockFolder: checkBlockFolder(name, blockFolder) }),
    },
    messageHorizon: deduplicateFor,
    decoding: { format, bigIntegers, hasMetadata: checkFlag(`metadata of ${name}`, metadata) },
    openQueue: queueUrl === undefined ? undefined : queueOpener(queueUrl),
    isFifo: queueUrl !== undefined && isFifoQueue(queueUrl),
  });
  return sourceStream(graph, source, id);
}
