/** Finds, starts and stops the emulator at an endpoint. It keeps running between commands. */
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { MillraceError, messageOf, usageError } from '../../engine/errors.ts';
import { stderrLog as log } from '../../engine/local/log.ts';
import { retry } from '../../engine/retry.ts';
import { systemClock } from '../../engine/system.ts';
import { type Health, probe } from './health.ts';
import type { Started } from './launched.ts';
import { dockerFault, launchLocalStack, stopLocalStack } from './localstack.ts';
import { launchMiniStack, stopMiniStack } from './ministack.ts';
import { cacheFolder, readRecord, writeRecord } from './records.ts';

export type EmulatorChoice = 'localstack' | 'ministack';

const POLL_MS = 250;
const START_MS = 120_000;
const SHOWN_LOG_LINES = 20;

function homeOf(endpoint: string) {
  const url = new URL(endpoint);
  const port = url.port || '80';
  const folder = cacheFolder(`emulator-${port}`);
  return { isOurs: url.hostname === '127.0.0.1', port, folder, record: join(folder, 'started.json') };
}

/** Without a `choice`, it starts LocalStack where Docker answers, and otherwise MiniStack. */
export async function findOrStartEmulator(endpoint: string, choice?: EmulatorChoice): Promise<Health> {
  const found = await probe(endpoint);
  if (found === 'nothing') return start(endpoint, choice);
  const remedy = 'Stop it, or give --endpoint another port.';
  if (found === 'something else') throw usageError(`What listens at ${endpoint} is not an emulator. ${remedy}`);
  if (choice && choice !== found.name.toLowerCase()) throw usageError(`${found.name} is at ${endpoint}. ${remedy}`);
  log.info(`Found ${found.name} at ${endpoint}.`);
  return found;
}

async function start(endpoint: string, choice: EmulatorChoice | undefined): Promise<Health> {
  const { isOurs, port, folder, record } = homeOf(endpoint);
  if (!isOurs) throw usageError(`No emulator answers at ${endpoint}. To have one started, use 127.0.0.1.`);
  const fault = choice === 'ministack' ? undefined : dockerFault();
  if (fault && choice) throw usageError(`LocalStack needs Docker, and ${fault}. Fix that, or add --use ministack.`);
  if (fault) log.info(`${fault}, so MiniStack stands in for LocalStack.`);

  rmSync(folder, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const launched = fault || choice === 'ministack' ? launchMiniStack(port, folder) : launchLocalStack(port);
  const { started } = launched;
  writeRecord(record, started);
  const deadline = Date.now() + START_MS;
  const answer = async () => {
    const health = await probe(endpoint);
    if (typeof health === 'object') return health;
    throw launched.isAlive() ? new MillraceError('transient', 'it does not answer') : usageError('it has exited');
  };
  try {
    return await retry(answer, { clock: systemClock, pause: () => (Date.now() < deadline ? POLL_MS : undefined) });
  } catch (error) {
    const ending = launched.log().trim().split('\n').slice(-SHOWN_LOG_LINES).join('\n');
    if (started.name === 'MiniStack') stopMiniStack(started.pid);
    await stopEmulator(endpoint);
    throw usageError(`${started.name} did not start: ${messageOf(error)}. Its log ends:\n${ending}`);
  }
}

/** Gives the name of what it stopped. An emulator that Millrace did not start is left running. */
export async function stopEmulator(endpoint: string): Promise<string | undefined> {
  const { isOurs, port, folder, record } = homeOf(endpoint);
  const started = isOurs ? readRecord<Started>(record) : undefined;
  if (!started) return undefined;
  const wasRunning = started.name === 'LocalStack' ? stopLocalStack(port) : await stopIfSame(endpoint, started);
  rmSync(folder, { recursive: true, force: true, maxRetries: 3 });
  return wasRunning ? started.name : undefined;
}

async function stopIfSame(endpoint: string, { pid, version }: { pid: number; version: string }): Promise<boolean> {
  const health = await probe(endpoint);
  if (health === 'something else') {
    throw usageError(`What listens at ${endpoint} does not answer as MiniStack. If that is process ${pid}, kill it.`);
  }
  if (health === 'nothing' || health.version !== version) return false;
  stopMiniStack(pid);
  return true;
}
