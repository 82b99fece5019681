/** The copy of Millrace that a project carries, as a tarball in its vendor/ folder. */
import { execSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { messageOf, usageError } from '../engine/errors.ts';
import { manifest, packageFolder } from '../engine/loader/this-package.ts';

export const TARBALL = `millrace-${manifest.version}.tgz`;

/** Packs a copy that has no scripts: npm would run `prepare`, and an installed package has no source to build. */
export function packThisCopy(): Buffer {
  if (!existsSync(join(packageFolder, 'dist'))) throw usageError(`Run \`npm run build\` in ${packageFolder} first.`);
  const copy = mkdtempSync(join(tmpdir(), 'millrace-'));
  try {
    for (const name of [...manifest.files, 'LICENSE', 'README.md']) {
      if (existsSync(join(packageFolder, name)))
        cpSync(join(packageFolder, name), join(copy, name), { recursive: true });
    }
    writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...manifest, scripts: undefined }, null, 2));
    pack(copy);
    return readFileSync(join(copy, TARBALL));
  } finally {
    rmSync(copy, { recursive: true, force: true });
  }
}

function pack(folder: string): void {
  try {
    execSync('npm pack --pack-destination=. --loglevel=error --no-update-notifier', { cwd: folder, stdio: 'pipe' });
  } catch (error) {
    throw usageError(`Cannot pack Millrace for the project. Check that npm is installed.\n${messageOf(error).trim()}`);
  }
}
