// Installs packages at the versions of the lockfile, and shows how far it has come.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const root = join(import.meta.dirname, '..');
const readJson = (name) => JSON.parse(readFileSync(join(root, name), 'utf8'));
const { dependencies, devDependencies } = readJson('package.json');
const FOR_THE_BUILD = ['@types/node', 'typescript', 'uplot'];
const TO_RUN = [...Object.keys(dependencies), ...FOR_THE_BUILD];
const TOOLS = Object.keys(devDependencies).filter((name) => !TO_RUN.includes(name));

const hasPackage = (folder) => existsSync(join(folder, 'package.json'));
const isInstalled = (name) => hasPackage(join(root, 'node_modules', name));

/** Does nothing if all are there. With `withTools` false, it leaves out what only tests and checks need. */
export async function installMissing({ withTools }) {
  if ([...TO_RUN, ...(withTools ? TOOLS : [])].every(isInstalled)) return;
  // Tools that are there already are kept.
  if (withTools || TOOLS.some(isInstalled)) await npmCi(root, 'Installing Millrace’s packages and development tools');
  else await installToRun();
}

/** npm leaves out all development packages or none, so it is shown a manifest that has only the build's. */
async function installToRun() {
  const staging = join(root, '.cache', 'install');
  rmSync(staging, { recursive: true, force: true });
  mkdirSync(staging, { recursive: true });
  const forTheBuild = Object.fromEntries(FOR_THE_BUILD.map((name) => [name, devDependencies[name]]));
  writeFileSync(join(staging, 'package.json'), JSON.stringify({ dependencies, devDependencies: forTheBuild }));
  for (const name of ['package-lock.json', '.npmrc']) {
    if (existsSync(join(root, name))) copyFileSync(join(root, name), join(staging, name));
  }
  await npmCi(staging, 'Installing what Millrace needs to run', '--ignore-scripts');
  rmSync(join(root, 'node_modules'), { recursive: true, force: true });
  renameSync(join(staging, 'node_modules'), join(root, 'node_modules'));
  rmSync(staging, { recursive: true });
}

async function npmCi(cwd, title, flags = '') {
  const locked = Object.keys(readJson('package-lock.json').packages).filter(Boolean);
  const began = Date.now();
  const { isTTY } = process.stderr;
  const show = (ending) => {
    const count = locked.filter((path) => hasPackage(join(cwd, path))).length;
    const line = `  ${count} packages, ${Math.round((Date.now() - began) / 1000)} s${ending}`;
    process.stderr.write(isTTY ? `\r\x1b[K${line}` : `${line}\n`);
  };
  console.error(`${title}…`);
  const timer = setInterval(() => show('…'), isTTY ? 500 : 2000);
  // Standard output is kept for the records that the pipeline prints.
  const command = `npm ci --include=dev --loglevel=error --no-progress --no-audit --no-fund ${flags}`;
  const npm = spawn(command, { cwd, shell: true, stdio: ['ignore', 'ignore', 2] });
  const [code] = await once(npm, 'exit').finally(() => clearInterval(timer));
  if (code === 0) return show(isTTY ? '.\n' : '.');
  console.error('Error: npm could not install the packages. Fix what it reports above, and run the command again.');
  process.exit(1);
}
