import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { messageOf, usageError } from '../../engine/errors.ts';
import { packageFolder } from '../../engine/loader/this-package.ts';
import { packThisCopy, TARBALL } from '../vendored-copy.ts';

export function upgrade(dir: string): void {
  const project = resolve(dir);
  const old = vendoredIn(project);
  const installed = join(project, 'node_modules', 'millrace');
  if (existsSync(installed) && realpathSync(installed) === realpathSync(packageFolder)) {
    throw usageError(
      "This is the project's own copy of Millrace. Run the newer one: in its clone, `npm start` builds it, and " +
        `\`node dist/cli/main.js upgrade ${project}\` puts it here.`,
    );
  }
  const tarball = packThisCopy();
  // Under the old name, npm would keep what its lockfile and its cache have.
  const hash = createHash('sha256').update(tarball).digest('hex').slice(0, 8);
  const fresh = `vendor/${TARBALL.replace('.tgz', `-${hash}.tgz`)}`;
  mkdirSync(join(project, 'vendor'), { recursive: true });
  writeFileSync(join(project, fresh), tarball);

  process.stderr.write(`Installing ${fresh}…\n`);
  const command = `npm install --no-audit --no-fund millrace@file:${fresh}`;
  const { status } = spawnSync(command, { cwd: project, shell: true, stdio: ['ignore', 2, 2] });
  if (fresh !== old) rmSync(join(project, status === 0 ? old : fresh), { force: true });
  if (status !== 0)
    throw usageError('npm could not install it, so the project keeps its copy. Fix what npm reports above.');
  process.stderr.write(`Upgraded ${project}. Commit vendor/, package.json and the lockfile, and deploy again.\n`);
}

/** The tarball that the project depends on. */
function vendoredIn(project: string): string {
  let source: string | undefined;
  try {
    const { dependencies, devDependencies } = JSON.parse(readFileSync(join(project, 'package.json'), 'utf8'));
    source = dependencies?.millrace ?? devDependencies?.millrace;
  } catch (error) {
    throw usageError(
      `Cannot read the project in ${project}: ${messageOf(error)}. Name a folder that \`millrace init\` made.`,
    );
  }
  const tarball = /^file:(vendor\/millrace-[\w.-]+\.tgz)$/.exec(source ?? '')?.[1];
  if (tarball) return tarball;
  throw usageError(
    source === undefined
      ? `${project} does not depend on Millrace. Name a folder that \`millrace init\` made.`
      : `${project} takes Millrace from ${source}, and not from vendor/. Run \`npm install\` there with the newer tarball or git URL.`,
  );
}
