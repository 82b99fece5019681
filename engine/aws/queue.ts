import {
  type BatchResultErrorEntry,
  DeleteMessageBatchCommand,
  GetQueueAttributesCommand,
  type Message,
  type QueueAttributeName,
  ReceiveMessageCommand,
  SendMessageBatchCommand,
  type SQSClient,
} from '@aws-sdk/client-sqs';
import { checkBodies, isFifoQueue, MAX_BODY_BYTES } from '../storage/port-rules.ts';
import type { MessageDetails, Queue, QueueMessage } from '../storage/ports.ts';
import { randomId } from '../system.ts';
import { inBatches } from './batches.ts';
import { attempt, entryError, isTransient } from './failures.ts';
import { MESSAGES_PER_REQUEST } from './limits.ts';
import { sendUntilDone } from './send-until-done.ts';

const MAX_WAIT_SECONDS = 20;
const MAX_HIDE_SECONDS = 12 * 60 * 60;

export class SqsQueue implements Queue {
  readonly #client: () => SQSClient;
  readonly #url: string;

  constructor(client: () => SQSClient, url: string) {
    this.#client = client;
    this.#url = url;
  }

  async send(bodies: readonly string[]): Promise<void> {
    checkBodies(bodies);
    const bytes = { max: MAX_BODY_BYTES, of: (body: string) => Buffer.byteLength(body) };
    await inBatches(bodies, { count: MESSAGES_PER_REQUEST, bytes }, (batch) =>
      sendUntilDone(this.#action('send to'), batch, async (pending) => {
        const Entries = pending.map((MessageBody, index) => ({
          Id: String(index),
          MessageBody,
          ...this.#fifoFields(),
        }));
        const reply = await this.#client().send(new SendMessageBatchCommand({ QueueUrl: this.#url, Entries }));
        return worthResending(pending, reply.Failed);
      }),
    );
  }

  async receive({ max, hideFor, wait = 0, withDetails }: Parameters<Queue['receive']>[0]): Promise<QueueMessage[]> {
    if (max < 1) return [];
    const systemAttributes = [
      ...(isFifoQueue(this.#url) ? (['SequenceNumber'] as const) : []),
      ...(withDetails ? (['SentTimestamp'] as const) : []),
    ];
    const command = new ReceiveMessageCommand({
      QueueUrl: this.#url,
      MaxNumberOfMessages: Math.min(Math.floor(max), MESSAGES_PER_REQUEST),
      VisibilityTimeout: Math.min(Math.ceil(hideFor / 1000), MAX_HIDE_SECONDS),
      WaitTimeSeconds: Math.min(Math.floor(Math.max(wait, 0) / 1000), MAX_WAIT_SECONDS),
      ...(systemAttributes.length > 0 && { MessageSystemAttributeNames: systemAttributes }),
      ...(withDetails && { MessageAttributeNames: ['All'] }),
    });
    const { Messages = [] } = await attempt(this.#action('receive from'), () => this.#client().send(command));
    return Messages.map((message) => ({
      id: message.MessageId!,
      body: message.Body!,
      receipt: message.ReceiptHandle!,
      ...(message.Attributes?.SequenceNumber && { sequence: message.Attributes.SequenceNumber }),
      ...(withDetails && { details: detailsOf(message) }),
    }));
  }

  async delete(receipts: readonly string[]): Promise<void> {
    await inBatches(new Set(receipts), { count: MESSAGES_PER_REQUEST }, (batch) =>
      sendUntilDone(this.#action('delete from'), batch, async (pending) => {
        const Entries = pending.map((ReceiptHandle, index) => ({ Id: String(index), ReceiptHandle }));
        const reply = await this.#client().send(new DeleteMessageBatchCommand({ QueueUrl: this.#url, Entries }));
        // A stale receipt only means that the message may come again, which any message may.
        const failed = reply.Failed?.filter(({ Code }) => Code !== 'ReceiptHandleIsInvalid');
        return worthResending(pending, failed);
      }),
    );
  }

  async depth(): Promise<number> {
    return Number((await this.#attribute('ApproximateNumberOfMessages', 'get the length of')) ?? 0);
  }

  async createdAt(): Promise<number | undefined> {
    return Number(await this.#attribute('CreatedTimestamp', 'get the age of')) * 1000 || undefined;
  }

  async #attribute(name: QueueAttributeName, verb: string): Promise<string | undefined> {
    const command = new GetQueueAttributesCommand({ QueueUrl: this.#url, AttributeNames: [name] });
    return (await attempt(this.#action(verb), () => this.#client().send(command))).Attributes?.[name];
  }

  /** A FIFO queue demands both. Blocks carry their own order and ids, so these need say nothing. */
  #fifoFields() {
    return isFifoQueue(this.#url) && { MessageGroupId: 'millrace', MessageDeduplicationId: randomId() };
  }

  #action(verb: string): string {
    return `${verb} SQS queue ${this.#url}`;
  }
}

function detailsOf({ Attributes, MessageAttributes = {} }: Message): MessageDetails {
  const attributes = Object.entries(MessageAttributes).map(
    ([name, { StringValue, BinaryValue = [] }]) => [name, StringValue ?? new Uint8Array(BinaryValue)] as const,
  );
  return { sentAt: Number(Attributes?.SentTimestamp ?? 0), attributes: Object.fromEntries(attributes) };
}

/** Throws if an entry failed for a reason that will not pass. */
function worthResending(sent: string[], failed: BatchResultErrorEntry[] = []): string[] {
  return failed.map(({ Id, SenderFault, Code, Message }) => {
    const error = entryError(Code, Message);
    if (SenderFault && !isTransient(error)) throw error;
    return sent[Number(Id)]!;
  });
}
