import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { ExhaustedError, MillraceError } from '../errors.ts';
import type { Invoker } from '../storage/ports.ts';
import { type ClientOptions, connection, lazily, observer } from './connection.ts';
import { attempt } from './failures.ts';
import { MAX_PAYLOAD_BYTES } from './limits.ts';

/** The longest task, and a cold start before it. */
const LONGEST_CALL_MS = 930_000;
const MAX_QUOTED_CHARACTERS = 1000;

export interface LambdaInvokerOptions {
  functionName: string;
  concurrency: number;
  client?: LambdaClient;
}

/** A client that sends each call once: the SDK's own retry could run a task twice at the same time. */
export function lambdaClient(concurrency: number, options: ClientOptions = {}): LambdaClient {
  const limits = { silence: LONGEST_CALL_MS, reply: LONGEST_CALL_MS, sockets: concurrency };
  const client = new LambdaClient({ ...connection('lambda', options, limits), maxAttempts: 1 });
  client.middlewareStack.use(observer('lambda', options));
  return client;
}

/** The function's event is the parsed request, and the reply is the JSON of what it returns. */
export function lambdaInvoker({ functionName, concurrency, client }: LambdaInvokerOptions): Invoker {
  const lambda = lazily(() => client ?? lambdaClient(concurrency));
  return {
    concurrency,
    maxPayloadBytes: MAX_PAYLOAD_BYTES,
    async invoke(request) {
      const command = new InvokeCommand({ FunctionName: functionName, Payload: Buffer.from(request) });
      const reply = await attempt(`invoke Lambda function ${functionName}`, () => lambda().send(command));
      const text = new TextDecoder().decode(reply.Payload);
      if (reply.FunctionError === undefined) return text;
      throw failureOf(`Lambda function ${functionName}`, text);
    },
  };
}

function failureOf(who: string, payload: string): MillraceError {
  const detail = summarise(payload).slice(0, MAX_QUOTED_CHARACTERS);
  if (/Sandbox\.Timedout|Task timed out/.test(detail)) {
    return new ExhaustedError(`${who} timed out (${detail}).`, 'raise its `timeout`');
  }
  // The kernel kills a runtime that outgrows its memory, unless V8 meets its own limit first and aborts.
  if (/OutOfMemory|out of memory|signal: (killed|aborted)|exit status 134/.test(detail)) {
    return new ExhaustedError(`${who} ran out of memory (${detail}).`, 'raise its `memorySize`');
  }
  return new MillraceError('transient', `${who} crashed (${detail}). See its log in CloudWatch.`);
}

function summarise(payload: string): string {
  try {
    const { errorType, errorMessage } = JSON.parse(payload) as { errorType?: string; errorMessage?: string };
    return [errorType, errorMessage].filter(Boolean).join(': ') || payload;
  } catch {
    return payload;
  }
}
