import { checkOptions, checkQueueUrl, checkSynchronous, onDemand, type Sink } from '../../connector.ts';
import { inLanes, type Mapping, messagesOf } from './messages.ts';

/** The options of `sqsSink`. */
export interface SqsSinkOptions<T> {
  /** A queue whose name ends in `.fifo` gets the records in order, and drops repeats. */
  queueUrl: string;
  /** By default, the record as JSON. */
  body?: (record: T) => string;
  /**
   * The message's group. By default, all that goes to a FIFO queue is in one. Groups are sent side by side, from one
   * task. A name that SQS would refuse is hashed.
   */
  groupId?: (record: T) => string | number;
  /** Up to nine message attributes. The tenth is `millrace-id`. */
  attributes?: (record: T) => Record<string, string | number | undefined>;
  /** How many records a task sends before it may note its progress. Default 500. */
  maxRecords?: number;
}

const BILLED_BYTES = 64 * 1024;

/** Sends each record as a message, whose attribute `millrace-id` is the same on every try. */
export function sqsSink<T>(options: SqsSinkOptions<T>): Sink<T> {
  const given = checkOptions('sqsSink', options, ['queueUrl', 'body', 'groupId', 'attributes', 'maxRecords']);
  const url = checkQueueUrl('sqsSink', given.queueUrl);
  const isFifo = url.endsWith('.fifo');
  const callback = (name: 'body' | 'groupId' | 'attributes') =>
    given[name] === undefined ? undefined : checkSynchronous(`sqsSink's ${name}`, given[name]);
  const mapping: Mapping<T> = {
    isFifo,
    body: callback('body'),
    groupId: callback('groupId'),
    attributes: callback('attributes'),
  };
  const queue = onDemand(() => import('./queue.ts').then(({ Queue }) => new Queue(url)));

  return {
    name: 'sqsSink',
    identity: url.slice(url.lastIndexOf('/') + 1),
    needs: { sendsToQueue: url },
    maxRecords: given.maxRecords ?? 500,
    ordered: isFifo,
    async write(records, context) {
      const lanes = inLanes(messagesOf(mapping, records, context), isFifo);
      await (await queue.get()).send(lanes, context.reject);
    },
    estimate(records) {
      const lanes = inLanes(messagesOf(mapping, records, { time: 0, partition: 0, reject() {} }), isFifo);
      const sizes = lanes.flat().map((batch) => batch.reduce((sum, { bytes }) => sum + bytes, 0));
      return {
        roundTrips: Math.max(0, ...lanes.map(({ length }) => length)),
        [isFifo ? 'sqsFifoRequests' : 'sqsRequests']: sizes.reduce(
          (sum, size) => sum + Math.ceil(size / BILLED_BYTES),
          0,
        ),
      };
    },
    close: queue.close,
  };
}
