import { execSync } from 'node:child_process';
import { cpSync, existsSync, lstatSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { messageOf, usageError } from '../../engine/errors.ts';
import { diskFailure } from '../../engine/local/disk-errors.ts';
import { manifest, packageFolder } from '../../engine/loader/this-package.ts';

const TARBALL = `millrace-${manifest.version}.tgz`;
const TEMPLATE_FILES = ['README.md', 'pipeline.ts', 'pipeline.test.ts', 'cdk-app.js', 'incoming/sample.txt'];
const TOOLS = ['@types/node', 'aws-cdk', 'aws-cdk-lib', 'constructs', 'typescript', 'vitest'];

const PACKAGE = {
  private: true,
  type: 'module',
  scripts: {
    start: 'millrace run pipeline.ts --drain',
    watch: 'millrace run pipeline.ts',
    test: 'vitest run',
    typecheck: 'tsc',
    emulate: 'millrace emulate pipeline.ts',
    deploy: 'cdk deploy',
  },
  // The package is on no registry, where its bare name could mean somebody else's.
  dependencies: { millrace: `file:vendor/${TARBALL}` },
  devDependencies: Object.fromEntries(TOOLS.map((name) => [name, manifest.devDependencies[name]])),
  engines: manifest.engines,
};

const TSCONFIG = {
  compilerOptions: {
    target: 'es2023',
    module: 'nodenext',
    types: ['node'],
    strict: true,
    noEmit: true,
    allowImportingTsExtensions: true,
    skipLibCheck: true,
  },
  exclude: ['node_modules', 'cdk.out'],
};

export function init(dir: string): void {
  const files = projectFiles();
  try {
    const taken = [...files.keys()].filter((name) => lstatSync(resolve(dir, name), { throwIfNoEntry: false }));
    if (taken.length > 0) {
      throw usageError(`${resolve(dir)} already has ${taken.join(', ')}, so nothing was written. Name a new folder.`);
    }
    // All is made before anything is written, so that a failure to pack leaves no half of a project.
    for (const [name, content] of [...files].map(([name, make]) => [name, make()] as const)) {
      mkdirSync(dirname(resolve(dir, name)), { recursive: true });
      writeFileSync(resolve(dir, name), content, { flag: 'wx' });
    }
  } catch (error) {
    throw diskFailure(`make a project in ${resolve(dir)}`, error);
  }
  process.stderr.write(
    `Made a project in ${resolve(dir)}. In that folder, run:\n\n  npm install\n  npm start\n  npm test\n`,
  );
}

function projectFiles(): Map<string, () => string | Buffer> {
  const template = (name: string) => () => readFileSync(join(packageFolder, 'template', name));
  const json = (value: unknown) => () => `${JSON.stringify(value, null, 2)}\n`;
  return new Map<string, () => string | Buffer>([
    ...TEMPLATE_FILES.map((name) => [name, template(name)] as const),
    // npm leaves any file named .gitignore out of a package.
    ['.gitignore', template('gitignore')],
    ['package.json', json(PACKAGE)],
    ['tsconfig.json', json(TSCONFIG)],
    ['cdk.json', json({ app: 'node cdk-app.js' })],
    [`vendor/${TARBALL}`, packThisCopy],
  ]);
}

/** Packs a copy that has no scripts: npm would run `prepare`, and an installed package has no source to build. */
function packThisCopy(): Buffer {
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
