import { lstatSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { usageError } from '../../engine/errors.ts';
import { diskFailure } from '../../engine/local/disk-errors.ts';
import { manifest, packageFolder } from '../../engine/loader/this-package.ts';
import { packThisCopy, TARBALL } from '../vendored-copy.ts';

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
