import { once } from 'node:events';
import { type AddressInfo, createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { CHECKOUT, startMillrace } from '../support/command.ts';
import { parseCounts } from '../support/outputs.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

test('typed words are counted, and after Ctrl-C a restart goes on from the same totals', async () => {
  const typed = ['mill race mill\n', 'race wheel\n'];
  const server = createServer((socket) => socket.on('error', () => {}).write(typed.shift() ?? ''));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const env = { SOCKET_HOST: '127.0.0.1', SOCKET_PORT: String((server.address() as AddressInfo).port) };
  const folder = temporaryFolder();

  async function totalsOnceSeen(text: string) {
    const run = startMillrace(folder, ['run', join(CHECKOUT, 'examples/network-word-count.ts')], env);
    await run.shows('stdout', text);
    const { code, stdout, stderr } = await run.kill('SIGINT');
    expect(code, stderr).toBe(0);
    return parseCounts(stdout.split('Time:').at(-1)!);
  }

  expect(await totalsOnceSeen('(mill,')).toEqual({ mill: 2, race: 1 });
  expect(await totalsOnceSeen('(wheel,')).toEqual({ mill: 2, race: 2, wheel: 1 });
});
