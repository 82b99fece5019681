/** The dashboard's HTTP server: read-only, and for this machine alone. */
import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { createServer, type IncomingMessage } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { MillraceError, messageOf, usageError } from '../../engine/errors.ts';
import type { Api } from './api.ts';
import type { Refusal } from './protocol.ts';

export interface Dashboard {
  url: string;
  close(): Promise<void>;
}

interface Reply {
  status: number;
  type: string;
  body: string | Buffer;
}

const ASSETS = new Map([
  ['/', { file: 'index.html', type: 'text/html' }],
  ['/main.js', { file: 'main.js', type: 'text/javascript' }],
  ['/style.css', { file: 'style.css', type: 'text/css' }],
  ['/icon.svg', { file: 'icon.svg', type: 'image/svg+xml' }],
]);

/** A page whose own name has been pointed at 127.0.0.1 sends that name. Any port passes, for SSH tunnels. */
const LOOPBACK_HOST = /^(localhost|127\.0\.0\.1|\[::1\])(:\d+)?$/i;

const HEADERS = {
  'Content-Security-Policy': [
    "default-src 'none'",
    ...['script', 'style', 'img', 'connect'].map((kind) => `${kind}-src 'self'`),
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    // The browser then refuses to parse any string as markup.
    "require-trusted-types-for 'script'",
    "trusted-types 'none'",
  ].join('; '),
  'X-Content-Type-Options': 'nosniff',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
  Allow: 'GET, HEAD',
};

export async function startDashboard(api: Api, options: { port: number; assetFolder: string }): Promise<Dashboard> {
  const server = createServer((request, response) => {
    void answer(request, api, options.assetFolder)
      .catch((error: unknown) => refusal(isUsage(error) ? 400 : 500, messageOf(error)))
      .then(({ status, type, body }) =>
        response.writeHead(status, { ...HEADERS, 'Content-Type': `${type}; charset=utf-8` }).end(body),
      );
  });
  await once(server.listen(options.port, '127.0.0.1'), 'listening').catch((error: NodeJS.ErrnoException) => {
    const cause = error.code === 'EADDRINUSE' ? 'it is in use' : error.message;
    throw usageError(`Cannot listen on port ${options.port}: ${cause}. Choose another with --port, or 0 for any.`);
  });
  const { address, port } = server.address() as AddressInfo;
  return {
    url: `http://${address}:${port}/`,
    async close() {
      const closed = once(server.close(), 'close');
      server.closeAllConnections();
      await closed;
    },
  };
}

async function answer({ method, url, headers }: IncomingMessage, api: Api, assetFolder: string): Promise<Reply> {
  if (!LOOPBACK_HOST.test(headers.host ?? '')) return refusal(403, 'Open the dashboard as localhost or 127.0.0.1.');
  if (method !== 'GET' && method !== 'HEAD') return refusal(405, 'The dashboard is read-only.');
  const { pathname, searchParams } = new URL(`http://localhost${url}`);

  const asset = ASSETS.get(pathname);
  if (asset) return { status: 200, type: asset.type, body: await readFile(join(assetFolder, asset.file)) };
  if (!Object.hasOwn(api, pathname)) return refusal(404, 'There is no such page.');
  // Another site could not read the reply, but could run up a bill by asking.
  if (/^(cross|same)-site$/.test(headers['sec-fetch-site'] ?? '')) return refusal(403, 'Only the dashboard may ask.');
  return json(200, await api[pathname as keyof Api](searchParams));
}

function json(status: number, value: unknown): Reply {
  return { status, type: 'application/json', body: JSON.stringify(value) };
}

function refusal(status: number, error: string): Reply {
  return json(status, { error } satisfies Refusal);
}

function isUsage(error: unknown): boolean {
  return error instanceof MillraceError && error.kind === 'usage';
}
