// The real SDK clients against a server that answers from a script, for what no emulator does.
import { onTestFinished } from 'vitest';
import { awsClients } from '../../engine/aws/clients.ts';
import type { SdkCall } from '../../engine/aws/connection.ts';
import { awsPorts } from '../../engine/aws/ports.ts';
import { type MockRequest, type Responder, startHttpMock } from '../support/http-mock.ts';

export function json(body: object, status = 200): Responder {
  return (_, response) => response.writeHead(status).end(JSON.stringify(body));
}

export const jsonError = (type: string, status = 400) => json({ __type: `aws#${type}`, message: 'Refused' }, status);

export function xml(body: string, status = 200): Responder {
  return (_, response) => response.writeHead(status).end(body);
}

export const xmlError = (code: string, status: number) =>
  xml(`<Error><Code>${code}</Code><Message>Refused</Message></Error>`, status);

export function headers(values: Record<string, string | number>): Responder {
  return (_, response) => response.writeHead(200, values).end();
}

export const hang: Responder = () => {};
export const hangUp: Responder = (_, response) => response.destroy();

/** Each request gets the next answer of the script. The last one is repeated. */
export async function scriptedAws(script: Responder[], silenceLimit?: number) {
  const requests: MockRequest[] = [];
  const server = await startHttpMock((request, response) =>
    script[Math.min(requests.push(request), script.length) - 1]!(request, response),
  );
  onTestFinished(() => server.stop());
  const calls: SdkCall[] = [];
  const endpoints = { dynamodb: server.url, s3: server.url, sqs: server.url };
  const ports = awsPorts({
    tableName: 'state',
    bucket: 'own',
    pipeline: 'my/pipe',
    queueUrls: new Map([['source', `${server.url}/0/blocks`]]),
    log: { info() {}, warn() {}, error() {} },
    clients: awsClients({ endpoints, silenceLimit, onCall: (call) => calls.push(call) }),
  });
  return {
    ...ports,
    queue: (sourceId: string) => ports.queue(sourceId),
    url: server.url,
    requests,
    calls,
    operations: () => calls.map(({ operation }) => operation),
    sent: () => requests.map(({ body }) => JSON.parse(body.toString())),
  };
}
