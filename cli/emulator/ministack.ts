/** MiniStack, a Python program that speaks LocalStack's protocol and runs functions with this machine's Node. */
import { spawn } from 'node:child_process';
import { closeSync, existsSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, dirname, join } from 'node:path';
import { usageError } from '../../engine/errors.ts';
import { codeOf } from '../../engine/local/disk-errors.ts';
import { stderrLog as log } from '../../engine/local/log.ts';
import { randomId } from '../../engine/system.ts';
import { emulatorEnvironment } from './environment.ts';
import type { Launched } from './launched.ts';
import { cacheFolder } from './records.ts';
import { runTool } from './tool.ts';

const VERSION = '1.4.21';
const CHECK_PYTHON = 'import sys; print(sys.version.split()[0]); sys.exit(sys.version_info < (3, 10))';

/** Its log and its temporary files go into `folder`. */
export function launchMiniStack(port: string, folder: string): Launched {
  const python = install();
  const logFile = join(folder, 'log');
  log.info(`Starting MiniStack ${VERSION}. Its log is ${logFile}.`);
  const output = openSync(logFile, 'w');
  const version = `${VERSION}+${randomId()}`;
  const child = spawn(python, ['-m', 'ministack'], {
    cwd: folder,
    env: {
      // Its functions inherit all this. On AWS they would have none of the shell's variables, so here they get none.
      ...emulatorEnvironment(`http://127.0.0.1:${port}`, undefined, {}),
      BIND_HOST: '127.0.0.1',
      MINISTACK_HOST: '127.0.0.1',
      GATEWAY_PORT: port,
      MINISTACK_VERSION: version,
      LAMBDA_EXECUTOR: 'local',
      // These would listen on ports of their own.
      SFTP_ENABLED: '0',
      IOT_MTLS_ENABLED: '0',
      TMPDIR: folder,
      // It runs functions with the first `node` that it finds.
      PATH: dirname(process.execPath) + delimiter + process.env.PATH,
    },
    stdio: ['ignore', output, output],
    // In a process group of its own, so that it outlives this command, and its functions' processes end with it.
    detached: true,
  });
  closeSync(output);
  child.unref();
  return {
    started: { name: 'MiniStack', pid: child.pid!, version },
    isAlive: () => child.exitCode === null && child.signalCode === null,
    log: () => readFileSync(logFile, 'utf8'),
  };
}

export function stopMiniStack(pid: number): void {
  try {
    process.kill(-pid, 'SIGKILL');
  } catch (error) {
    if (codeOf(error) !== 'ESRCH') throw error;
  }
}

function install(): string {
  const folder = cacheFolder(`ministack-${VERSION}`);
  const [python, marker] = [join(folder, 'bin', 'python'), join(folder, 'installed')];
  if (existsSync(marker) && existsSync(python)) return python;

  const found = runTool('python3', ['-c', CHECK_PYTHON]);
  if (!found.ok) {
    const fault = /^[\d.]+$/.test(found.output) ? `python3 is ${found.output}` : 'there is no python3';
    throw usageError(`MiniStack needs Python 3.10 or later, and ${fault}. Install it, or start Docker for LocalStack.`);
  }
  log.info(`Installing MiniStack ${VERSION} into ${folder}, once.`);
  const step = (remedy: string, command: string, ...args: string[]) => {
    const { ok, output } = runTool(command, args);
    if (!ok) throw usageError(`Cannot install MiniStack. ${remedy}, or start Docker for LocalStack.\n${output}`);
  };
  step("Install Python's venv module (python3-venv on Debian)", 'python3', '-m', 'venv', '--clear', folder);
  step('Check that pip reaches its index', python, '-m', 'pip', 'install', '--quiet', `ministack==${VERSION}`);
  writeFileSync(marker, '');
  return python;
}
