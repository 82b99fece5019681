import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { codeOf } from '../../engine/local/disk-errors.ts';
import { checkEndpoint } from './environment.ts';

export interface Health {
  name: 'LocalStack' | 'MiniStack';
  version: string;
}

const REPLY_MS = 10_000;

/** What listens at the endpoint. It follows no redirect and uses no proxy. */
export async function probe(endpoint: string): Promise<Health | 'nothing' | 'something else'> {
  const url = `${checkEndpoint(endpoint)}/_localstack/health`;
  try {
    const request = get(url, { agent: false, signal: AbortSignal.timeout(REPLY_MS) });
    const [response] = (await once(request, 'response')) as [IncomingMessage];
    const reply = (await json(response)) as { services?: object; version?: string };
    if (response.statusCode !== 200 || !reply.services) return 'something else';
    // MiniStack answers at LocalStack's path, with one field more.
    return { name: 'ready_scripts' in reply ? 'MiniStack' : 'LocalStack', version: String(reply.version) };
  } catch (error) {
    return codeOf(error) === 'ECONNREFUSED' ? 'nothing' : 'something else';
  }
}
