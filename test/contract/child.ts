import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { onTestFinished } from 'vitest';

const moduleUrl = (name: string) => JSON.stringify(new URL(`../../engine/local/${name}.ts`, import.meta.url).href);

/** A module in which `code` can use `dataDir`, `open()`, `lock()` and `stay()`. */
export function scriptOn(dataDir: string, code: string): string {
  return `
    import { openLocalPorts } from ${moduleUrl('ports')};
    import { lockDataDirectory } from ${moduleUrl('lock')};
    const dataDir = ${JSON.stringify(dataDir)};
    const open = () => openLocalPorts({ dataDir, pipeline: 'test', log: console });
    const lock = () => lockDataDirectory(dataDir, 'test');
    const stay = () => setInterval(() => {}, 1000);
    ${code}`;
}

/** Runs `code` in another process, which is killed after the current test. `wrapper` is a command to run it under. */
export function startChild(dataDir: string, code: string, wrapper: string[] = []) {
  const [command, ...args] = [...wrapper, process.execPath, '--input-type=module', '-e', scriptOn(dataDir, code)];
  const child = spawn(command, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  const closed = once(child, 'close');
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  let errors = '';
  child.stderr.on('data', (chunk) => (errors += chunk));
  const kill = async () => {
    child.kill('SIGKILL');
    await closed;
  };
  onTestFinished(kill);
  return {
    pid: child.pid,
    kill,
    async nextLine(): Promise<string> {
      const { value, done } = await lines.next();
      if (done) throw new Error(`The child ended with ${(await closed).join(' ')}: ${errors}`);
      return value;
    },
  };
}
