/** Starts an emulator on a free loopback port: LocalStack where Docker's engine answers, and otherwise MiniStack. */
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, openSync, rmSync, writeFileSync } from 'node:fs';
import { type AddressInfo, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { emulatorEnvironment } from './environment.ts';
import { until } from './until.ts';

export interface Emulator {
  name: string;
  endpoint: string;
}

const MINISTACK_VERSION = '1.4.21';
const CACHE = join(import.meta.dirname, '..', '.cache');

/** It is stopped when this process exits. */
export async function startEmulator(choice: string | undefined): Promise<Emulator> {
  const port = await freePort();
  const endpoint = `http://127.0.0.1:${port}`;
  const usesDocker = choice ? choice === 'localstack' : spawnSync('docker', ['info'], { timeout: 20_000 }).status === 0;
  return { name: usesDocker ? startLocalStack(port) : startMiniStack(port, endpoint), endpoint };
}

export async function untilHealthy(endpoint: string): Promise<void> {
  const isUp = () =>
    fetch(`${endpoint}/_localstack/health`, { redirect: 'error' }).then(
      ({ ok }) => ok,
      () => false,
    );
  await until(`an emulator answers at ${endpoint}`, isUp, 90_000);
}

async function freePort(): Promise<number> {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address() as AddressInfo;
  await once(server.close(), 'close');
  return port;
}

function startLocalStack(port: number): string {
  const file = join(import.meta.dirname, 'compose.yaml');
  const env = { ...process.env, LOCALSTACK_PORT: String(port) };
  const compose = (...args: string[]) =>
    execFileSync('docker', ['compose', '--file', file, '--project-name', `millrace-${port}`, ...args], {
      env,
      stdio: 'inherit',
    });
  process.on('exit', () => compose('down'));
  compose('up', '--detach');
  return 'LocalStack';
}

function startMiniStack(port: number, endpoint: string): string {
  const python = installMiniStack();
  const logFile = join(CACHE, 'ministack.log');
  const log = openSync(logFile, 'w');
  const scratch = mkdtempSync(join(tmpdir(), 'millrace-ministack-'));
  const { pid } = spawn(python, ['-m', 'ministack'], {
    env: {
      ...emulatorEnvironment(endpoint),
      BIND_HOST: '127.0.0.1',
      MINISTACK_HOST: '127.0.0.1',
      GATEWAY_PORT: String(port),
      LAMBDA_EXECUTOR: 'local',
      TMPDIR: scratch,
      // It runs functions with the first `node` that it finds.
      PATH: dirname(process.execPath) + delimiter + process.env.PATH,
    },
    stdio: ['ignore', log, log],
    // In a process group of its own, so that the functions' processes end with it.
    detached: true,
  });
  process.on('exit', () => {
    try {
      process.kill(-pid!, 'SIGKILL');
    } catch {
      console.error(`MiniStack had already ended. See ${logFile}.`);
    }
    rmSync(scratch, { recursive: true, force: true, maxRetries: 3 });
  });
  return `MiniStack ${MINISTACK_VERSION}`;
}

function installMiniStack(): string {
  const folder = join(CACHE, `ministack-${MINISTACK_VERSION}`);
  const [python, marker] = [join(folder, 'bin', 'python'), join(folder, 'installed')];
  if (existsSync(marker)) return python;
  console.log(`Installing MiniStack into ${folder}`);
  mkdirSync(CACHE, { recursive: true });
  try {
    execFileSync('python3', ['-m', 'venv', '--clear', folder], { stdio: 'inherit' });
    execFileSync(python, ['-m', 'pip', 'install', '--quiet', `ministack==${MINISTACK_VERSION}`], { stdio: 'inherit' });
  } catch (cause) {
    throw new Error('Cannot install MiniStack. Install Python 3.10 or later with venv, or start Docker.', { cause });
  }
  writeFileSync(marker, '');
  return python;
}
