// Installs what is missing and builds, so that `npm start` and `npm test` work in a fresh clone.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isBuilt } from './build-record.mjs';

const root = join(import.meta.dirname, '..');
const { dependencies, devDependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const isMissing = (name) => !existsSync(join(root, 'node_modules', name, 'package.json'));

if (Object.keys({ ...dependencies, ...devDependencies }).some(isMissing)) {
  console.error('Installing dependencies…');
  // Its `prepare` script builds. Standard output is kept for the records that the pipeline prints.
  execSync('npm ci --include=dev --loglevel=error --no-audit --no-fund', { cwd: root, stdio: ['ignore', 2, 2] });
} else if (!isBuilt()) {
  await import('./build.mjs');
}
