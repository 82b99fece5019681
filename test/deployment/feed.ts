import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A socket on loopback that sends `text` to its first client and hangs up, and says nothing to later ones. */
export async function startFeed(text: string): Promise<{ port: number; connections(): number }> {
  let connections = 0;
  const server = createServer((socket) => {
    socket.on('error', () => {});
    if (++connections === 1) socket.end(text);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return { port: (server.address() as AddressInfo).port, connections: () => connections };
}
