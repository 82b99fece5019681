import { once } from 'node:events';
import { expect, it, onTestFinished } from 'vitest';
import { startHttpMock } from '../../test/support/http-mock.ts';
import { lambdaClient, lambdaInvoker } from './invoker.ts';

it('closes a connection that lies idle, rather than trust it with a later task', async () => {
  let closed: Promise<unknown> | undefined;
  const mock = await startHttpMock((_request, response) => {
    // As on AWS, nothing says how long the connection will be kept.
    response.socket.server.keepAliveTimeout = 0;
    closed = once(response.socket, 'close');
    response.setHeader('connection', 'keep-alive').end('{}');
  });
  onTestFinished(() => mock.stop());
  const client = lambdaClient(1, { endpoints: { lambda: mock.url }, silenceLimit: 1000 });
  expect(await lambdaInvoker({ functionName: 'compute', concurrency: 1, client }).invoke('{}', 0)).toBe('{}');
  expect(await closed).toEqual([false]);
});
