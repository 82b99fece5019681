/** LocalStack, in a container. */
import { usageError } from '../../engine/errors.ts';
import { stderrLog as log } from '../../engine/local/log.ts';
import type { Launched } from './launched.ts';
import { runTool } from './tool.ts';

/** The last that needs no account. */
const VERSION = '4.14.0';
const ANSWER_MS = 20_000;
const LOCAL_ENGINE = /^((unix|npipe):|tcp:\/\/(localhost|127\.0\.0\.1|\[::1\]):\d+$)/m;

const docker = (...args: string[]) => runTool('docker', args, { timeout: ANSWER_MS });
const containerAt = (port: string) => `millrace-localstack-${port}`;

/** Why Docker cannot be used, if it cannot. */
export function dockerFault(): string | undefined {
  const { ok, output } = docker('context', 'inspect', '--format', '{{.Endpoints.docker.Host}}');
  if (output.endsWith('ENOENT')) return 'Docker is not installed';
  if (ok && !LOCAL_ENGINE.test(output)) return `Docker's engine is on another machine (${output})`;
  return docker('info').ok ? undefined : "Docker's engine does not answer";
}

export function launchLocalStack(port: string): Launched {
  const name = containerAt(port);
  const image = `localstack/localstack:${process.env.LOCALSTACK_VERSION || VERSION}`;
  const options = [
    ['--name', name],
    ['--publish', `127.0.0.1:${port}:4566`],
    // By name alone, so that the token is in no command line.
    ['--env', 'LOCALSTACK_AUTH_TOKEN'],
    // The functions are plain JavaScript, so they run on the host's architecture as well as on arm64.
    ['--env', 'LAMBDA_IGNORE_ARCHITECTURE=1'],
    ['--env', 'DISABLE_EVENTS=1'],
    // LocalStack runs each function in a container of its own.
    ['--volume', '/var/run/docker.sock:/var/run/docker.sock'],
  ];
  log.info(`Starting ${image} in Docker.`);
  // A reboot leaves a stopped container, which holds the name.
  docker('rm', '--volumes', name);
  // Docker shows the progress of a pull on standard error.
  if (!runTool('docker', ['run', '--detach', ...options.flat(), image], { stdio: ['ignore', 'ignore', 2] }).ok) {
    throw usageError('Docker could not start LocalStack. Fix what it says above, or add --use ministack.');
  }
  return {
    started: { name: 'LocalStack' },
    isAlive: () => docker('inspect', '--format', '{{.State.Running}}', name).output !== 'false',
    log: () => docker('logs', name).output,
  };
}

/** Says whether there was a container. */
export function stopLocalStack(port: string): boolean {
  // It is given time to remove its functions' containers.
  const { ok, output } = runTool('docker', ['stop', containerAt(port)]);
  if (!ok && /no such container/i.test(output)) return false;
  if (!ok) throw usageError(`Docker could not stop LocalStack. Start Docker, and try again.\n${output}`);
  docker('rm', '--volumes', containerAt(port));
  return true;
}
