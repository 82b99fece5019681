// Remembers which sources dist/ was built from, so that it is built again only when they have changed.
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

const root = join(import.meta.dirname, '..');
const record = join(root, '.cache', 'built-from');
const SETTINGS = [
  'package.json',
  'package-lock.json',
  'tsconfig.json',
  'tsconfig.build.json',
  'scripts/build.mjs',
  'scripts/build-commonjs.mjs',
  'scripts/build-dashboard.mjs',
  'scripts/require-entry.cjs',
];

function hashSources() {
  const { include } = JSON.parse(readFileSync(join(root, 'tsconfig.build.json'), 'utf8'));
  const sources = include
    .filter((folder) => existsSync(join(root, folder)))
    .flatMap((folder) => readdirSync(join(root, folder), { recursive: true }).map((name) => join(folder, name)))
    .filter((name) => !name.endsWith('.test.ts') && statSync(join(root, name)).isFile());
  const hash = createHash('sha256');
  for (const name of [...SETTINGS, ...sources.sort()]) hash.update(`${name}\0`).update(readFileSync(join(root, name)));
  return hash.digest('hex');
}

export function isBuilt() {
  return existsSync(join(root, 'dist')) && existsSync(record) && readFileSync(record, 'utf8') === hashSources();
}

/** Call it before a build, and call what it gives once the build has succeeded. */
export function recordingBuild() {
  const sources = hashSources();
  rmSync(record, { force: true });
  return () => {
    mkdirSync(dirname(record), { recursive: true });
    writeFileSync(record, sources);
  };
}
