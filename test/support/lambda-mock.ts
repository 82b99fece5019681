// Lambda's synchronous Invoke API on loopback, around any handler.
import { randomUUID } from 'node:crypto';
import type { ServerResponse } from 'node:http';
import type { Context } from 'aws-lambda';
import { lambdaClient, lambdaInvoker } from '../../engine/aws/invoker.ts';
import type { SdkCall } from '../../engine/aws/connection.ts';
import type { Invoker } from '../../engine/storage/ports.ts';
import { type HttpMock, startHttpMock } from './http-mock.ts';

const MAX_PAYLOAD_BYTES = 6 * 1024 * 1024;

export type LambdaHandler = (event: never, context: Context) => unknown;

export interface LambdaMock extends HttpMock {
  env: { AWS_ENDPOINT_URL_LAMBDA: string };
  /** The name of the function of each call that reached a handler. */
  invocations: string[];
  /** Every SDK call of the invokers made here. */
  calls: SdkCall[];
  invoker(functionName: string, concurrency?: number): Invoker;
}

/** `handlers` is by function name. Calls beyond `concurrencyLimit` are throttled. */
export async function startLambdaMock(
  handlers: Record<string, LambdaHandler>,
  { timeout = 900_000, concurrencyLimit = Infinity } = {},
): Promise<LambdaMock> {
  const invocations: string[] = [];
  const calls: SdkCall[] = [];
  let running = 0;
  const server = await startHttpMock(async ({ url, body }, response) => {
    const name = decodeURIComponent(/\/functions\/([^/]+)\/invocations/.exec(url)?.[1] ?? '');
    const handler = handlers[name];
    if (!handler) return refuse(response, 404, 'ResourceNotFoundException', `Function not found: ${name}`);
    if (body.length > MAX_PAYLOAD_BYTES) return refuse(response, 413, 'RequestTooLargeException', 'Request too large');
    if (running >= concurrencyLimit) return refuse(response, 429, 'TooManyRequestsException', 'Rate Exceeded.');
    invocations.push(name);
    running++;
    const { payload, failed } = await run(handler, name, body, timeout);
    running--;
    response.writeHead(200, failed ? { 'x-amz-function-error': 'Unhandled' } : {}).end(payload);
  });
  return {
    ...server,
    env: { AWS_ENDPOINT_URL_LAMBDA: server.url },
    invocations,
    calls,
    invoker(functionName, concurrency = 4) {
      const options = { endpoints: { lambda: server.url }, onCall: (call: SdkCall) => calls.push(call) };
      return lambdaInvoker({ functionName, concurrency, client: lambdaClient(concurrency, options) });
    },
  };
}

function refuse(response: ServerResponse, status: number, type: string, message: string): void {
  response.writeHead(status, { 'x-amzn-errortype': type }).end(JSON.stringify({ message }));
}

function failure(name: string, message: string): Error {
  return Object.assign(new Error(message), { name });
}

async function run(handler: LambdaHandler, functionName: string, event: Buffer, timeout: number) {
  const deadline = Date.now() + timeout;
  const context = {
    functionName,
    functionVersion: '$LATEST',
    invokedFunctionArn: `arn:aws:lambda:us-east-1:000000000000:function:${functionName}`,
    memoryLimitInMB: '1769',
    awsRequestId: randomUUID(),
    getRemainingTimeInMillis: () => deadline - Date.now(),
  } as Context;
  let timer: NodeJS.Timeout | undefined;
  const overdue = new Promise((_, reject) => {
    const error = failure('Sandbox.Timedout', `Task timed out after ${(timeout / 1000).toFixed(2)} seconds`);
    timer = setTimeout(reject, timeout, error).unref();
  });
  try {
    const result = await Promise.race([handler(JSON.parse(event.toString()) as never, context), overdue]);
    const payload = JSON.stringify(result ?? null);
    if (Buffer.byteLength(payload) <= MAX_PAYLOAD_BYTES) return { payload, failed: false };
    throw failure('Function.ResponseSizeTooLarge', 'Response payload size exceeded the maximum');
  } catch (error) {
    const { name, message } = error instanceof Error ? error : new Error(String(error));
    return { payload: JSON.stringify({ errorType: name, errorMessage: message }), failed: true };
  } finally {
    clearTimeout(timer);
  }
}
