import type { Queue } from '../storage/ports.ts';
import { awsClients } from './clients.ts';
import { SqsQueue } from './queue.ts';

/** A queue that the user names by its URL, which may lie in another region than the default one. */
export function existingQueue(url: string): Queue {
  const region = /^sqs(?:-fips)?\.([a-z0-9-]+)\.(?:vpce\.)?(?:amazonaws\.com|api\.aws)/.exec(
    new URL(url).hostname,
  )?.[1];
  return new SqsQueue(awsClients({ region }).sqs, url);
}
