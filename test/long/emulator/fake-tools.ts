/** Stand-ins for `docker` and `python3`, so that no test meets the host's Docker. */
import { chmodSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { writeFiles } from '../../support/command.ts';

export const DOCKER_DOWN = `console.error('Cannot connect to the Docker daemon'); process.exit(1);`;

/** Its "container" is a process that answers LocalStack's health check, and refuses all else. */
export const DOCKER_UP = `
const fs = require('node:fs');
const [command, ...args] = process.argv.slice(2);
const pidFile = __filename + '.pid';
if (command === 'context') console.log(process.env.DOCKER_HOST ?? 'unix:///fake.sock');
if (command === 'inspect') console.log(fs.existsSync(pidFile));
if (command === 'logs') console.log('License activation failed');
if (command === 'run' && process.env.LOCALSTACK_VERSION !== 'broken') {
  const port = args[args.indexOf('--publish') + 1].split(':')[1];
  const serve = (port) => require('node:http').createServer((request, response) => {
    response.writeHead(request.url === '/_localstack/health' ? 200 : 400).end('{"services":{},"version":"4.14.0"}');
  }).listen(port, '127.0.0.1');
  const child = require('node:child_process').spawn(process.execPath, ['-e', '(' + serve + ')(' + port + ')'], { detached: true, stdio: 'ignore' });
  fs.writeFileSync(pidFile, String(child.pid));
  child.unref();
}
if (command === 'stop') {
  if (!fs.existsSync(pidFile)) { console.error('No such container'); process.exit(1); }
  process.kill(Number(fs.readFileSync(pidFile, 'utf8')));
  fs.rmSync(pidFile);
}`;

/** Writes a Node script for each name into a folder for PATH. */
export function fakeTools(scripts: Record<string, string>, into?: string) {
  const record = `require('node:fs').appendFileSync(__filename + '.calls', process.argv.slice(2).join(' ') + '\\n');`;
  const files = Object.entries(scripts).map(([name, script]) => [name, `#!${process.execPath}\n${record}\n${script}`]);
  const folder = writeFiles({ ...Object.fromEntries(files), 'package.json': '{}' }, into);
  for (const name of Object.keys(scripts)) chmodSync(join(folder, name), 0o755);
  const callsOf = (name: string) => {
    const path = join(folder, `${name}.calls`);
    return existsSync(path) ? readFileSync(path, 'utf8').trim().split('\n') : [];
  };
  return { folder, callsOf };
}
