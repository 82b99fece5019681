import type { Queue } from '../storage/ports.ts';
import { awsClients } from './clients.ts';
import { regionOfQueue } from './queue-url.ts';
import { SqsQueue } from './queue.ts';

/** A queue that the user names by its URL, which may lie in another region than the default one. */
export function existingQueue(url: string): Queue {
  return new SqsQueue(awsClients({ region: regionOfQueue(url) }).sqs, url);
}
