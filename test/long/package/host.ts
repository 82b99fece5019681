/** Commands as a user would type them on this host: with its own Node, and nothing from the checkout. */
import { execFile, spawnSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { CHECKOUT } from '../../support/command.ts';

const SET_BY_NPM_OR_VITEST =
  /^(npm_(package|lifecycle|node|config_local_prefix)|VITEST|MILLRACE|(INIT_CWD|NODE|NODE_ENV|NODE_PATH)$)/;

const env = {
  ...Object.fromEntries(Object.entries(process.env).filter(([name]) => !SET_BY_NPM_OR_VITEST.test(name))),
  PATH: process.env
    .PATH!.split(delimiter)
    .filter((folder) => !folder.endsWith(join('node_modules', '.bin')))
    .join(delimiter),
  NO_COLOR: '1',
  CDK_DISABLE_CLI_TELEMETRY: 'true',
  CDK_DISABLE_VERSION_CHECK: 'true',
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
  npm_config_update_notifier: 'false',
};

export { env as hostEnvironment };

/** Throws, with all that was printed, unless it exits 0. */
export function run(cwd: string, command: string, ...args: string[]): { stdout: string; stderr: string } {
  const { status, error, stdout, stderr } = spawnSync(command, args, { cwd, env, encoding: 'utf8', timeout: 500_000 });
  if (status === 0) return { stdout, stderr };
  throw new Error(`${[command, ...args].join(' ')} gave ${status}:\n${stdout}${stderr}`, { cause: error });
}

/** Gives the project's folder. Installs take most of the suite's time, so they go on beside the other commands. */
export function install(project: string, ...packages: string[]): Promise<string> {
  const installed = promisify(execFile)('npm', ['install', ...packages], { cwd: project, env }).then(() => project);
  // The test that awaits it reports a failure.
  installed.catch(() => {});
  return installed;
}

/** A repository of the checkout as it stands, with the changes that are not yet committed. */
export function snapshotRepository(folder: string): void {
  const { stdout } = run(CHECKOUT, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const name of stdout.split('\0').slice(0, -1)) {
    if (existsSync(join(CHECKOUT, name))) cpSync(join(CHECKOUT, name), join(folder, name));
  }
  run(folder, 'git', 'init');
  run(folder, 'git', 'add', '--all');
  run(folder, 'git', '-c', 'user.name=test', '-c', 'user.email=test@example.invalid', 'commit', '--message=Snapshot');
}
