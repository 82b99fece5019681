/** `millrace/producer`: a client that feeds an `sqsStream` from any program. */
import { checkCount, checkOptions, checkQueueUrl } from './contract/checks.ts';
import { checkBlockFolder } from './connectors/queues/block-folder.ts';
import { awsClients } from './aws/clients.ts';
import { existingQueue } from './aws/existing-queue.ts';
import { S3Objects } from './aws/objects.ts';
import { regionOfQueue } from './aws/queue-url.ts';
import { blockProducer, type Producer, PRODUCER_DEFAULTS } from './connectors/queues/producer.ts';
import { randomId, systemClock } from './system.ts';

export type { Producer };

/** The options of `createProducer`. */
export interface ProducerOptions {
  /** The SQS queue that the `sqsStream` reads. In a FIFO queue, all blocks are in the group `millrace`. */
  queueUrl: string;
  /** The stream's `s3://` folder for records too large for a message. Without it, such a record is refused. */
  blockFolder?: string;
  /** How long a record waits for others to share its message: 1,000 ms by default. */
  linger?: number;
  /**
   * How long sends may keep failing before the producer gives up: 60,000 ms by default. It then emits a process
   * warning, and every call rejects.
   */
  retryFor?: number;
}

/** Credentials and endpoints come from the environment, as for any AWS SDK client. */
export function createProducer<T = string>(options: ProducerOptions): Producer<T> {
  const name = 'createProducer';
  const checked = checkOptions(name, options, ['queueUrl', 'blockFolder', 'linger', 'retryFor']);
  const { linger = PRODUCER_DEFAULTS.linger, retryFor = PRODUCER_DEFAULTS.retryFor } = checked;
  const queueUrl = checkQueueUrl(name, checked.queueUrl);
  const queue = existingQueue(queueUrl);
  return blockProducer<T>({
    ports: { clock: systemClock, uniqueId: randomId, log: { info() {}, warn() {}, error() {} } },
    transport: {
      send: (bodies) => queue.send(bodies),
      upload:
        checked.blockFolder === undefined
          ? undefined
          : uploaderTo(checkBlockFolder(name, checked.blockFolder), queueUrl),
    },
    linger: checkCount(`The linger of ${name}`, linger),
    retryFor: checkCount(`The retryFor of ${name}`, retryFor),
    // A program that never calls again, or never closes the producer, must still hear of it.
    onFailure: (error) => process.emitWarning(error),
  });
}

/** The queue needs no AWS_REGION, so the first large record must not either. S3 redirects to the bucket's region. */
function uploaderTo(folder: string, queueUrl: string) {
  const objects = new S3Objects(awsClients({ region: regionOfQueue(queueUrl) }).s3, new URL(folder).hostname);
  return (name: string, frames: Uint8Array) => objects.put(folder + name, frames);
}
