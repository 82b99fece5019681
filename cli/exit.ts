/** How the command ends: on its own, on an error, on a signal, or when its reader goes away. */
import { usageError } from '../engine/errors.ts';
import { describeFailure } from './failure.ts';

/** npm and npx pass on the Ctrl-C that the terminal has already sent to every process. */
const ECHO_MS = 250;
/** The exit code that a shell gives a command ended by Ctrl-C. */
export const INTERRUPTED = 130;

let onBrokenPipe = (): void => void exit();

/** Exits once the command resolves, whatever handles the user's pipeline file has left open. */
export async function runToExit(command: () => Promise<unknown>): Promise<void> {
  process.stdout.on('error', (error: NodeJS.ErrnoException) => {
    if (error.code === 'EPIPE') onBrokenPipe();
    else void fail(usageError(`Cannot write to standard output: ${error.message}. Check where it is sent.`));
  });
  process.stderr.on('error', () => {});
  process.on('uncaughtException', (error) => void fail(error));
  process.once('beforeExit', () => {
    void fail(usageError('The pipeline file awaits a promise that can never settle. Check its top-level awaits.'));
  });
  await command().then(exit, fail);
}

/**
 * For a command that runs until it is told to stop. `stop` is called on the first Ctrl-C or SIGTERM, or when nobody
 * reads standard output any more. A second signal calls `insist`, and a third ends the process at once.
 */
export function onStopRequest(
  stop: (reason: 'signal' | 'pipe') => void,
  insist = (): void => process.exit(INTERRUPTED),
): void {
  let signals = 0;
  let lastAt = -Infinity;
  const onSignal = (signal: NodeJS.Signals) => {
    if (performance.now() - lastAt < ECHO_MS) return;
    lastAt = performance.now();
    if (++signals === 1) return stop('signal');
    if (signals === 2) return insist();
    process.removeAllListeners(signal).kill(process.pid, signal);
  };
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal);
  onBrokenPipe = () => stop('pipe');
}

function fail(error: unknown): Promise<never> {
  process.stderr.write(describeFailure(error));
  process.exitCode = 1;
  return exit();
}

async function exit(): Promise<never> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  process.exit();
}
