// Writes dist/commonjs/: a file for `require` to find for each entry point, and all.js, the engine for Jest.
// The declarations are there too, once, since either kind of module can import those of CommonJS.
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { build } from 'esbuild';

const root = join(import.meta.dirname, '..');
const { exports } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
/** As in `engine/index`. */
const entries = Object.values(exports).flatMap((target) => /^\.\/dist\/(.*)\.js$/.exec(target.default)?.[1] ?? []);
/** These come only as ES modules, so they go into the bundle. */
const INCLUDED = /^hyparquet/;

const compiledModules = {
  name: 'compiled-modules',
  setup(bundler) {
    bundler.onResolve({ filter: /^[^.]/ }, ({ path }) => (INCLUDED.test(path) ? undefined : { path, external: true }));
    // It hides this import from the bundlers of users.
    bundler.onLoad({ filter: /open-state\.js$/ }, ({ path }) => ({
      contents: readFileSync(path, 'utf8').replace(/import\(\w+\(LOCAL_PORTS\)\)/, "import('./local/ports.js')"),
    }));
  },
};

/** Call it once tsc has written the ES modules and the declarations. */
export async function buildCommonJs() {
  const write = (name, text) => writeFileSync(join(root, 'dist', name), `${text}\n`);
  const wayTo = (from, to) => `./${posix.relative(dirname(from), to)}`.replace('./../', '../');
  write('commonjs/package.json', JSON.stringify({ type: 'commonjs' }));
  copyFileSync(join(import.meta.dirname, 'require-entry.cjs'), join(root, 'dist/commonjs/require-entry.js'));
  for (const entry of entries) {
    write(`${entry}.d.ts`, `export * from '${wayTo(entry, `commonjs/${entry}.js`)}';`);
    write(`commonjs/${entry}.js`, `module.exports = require('${wayTo(entry, 'require-entry.js')}')('${entry}');`);
  }
  // One file, so that the entry points share their modules. Each of those runs only when it is first needed.
  const loaders = entries.map((entry) => `'${entry}': () => require('./${entry}.js')`);
  const licence = (name) => `${name}: ${readFileSync(join(root, 'node_modules', name, 'LICENSE'), 'utf8')}`;
  await build({
    stdin: { contents: `module.exports = { ${loaders.join(', ')} };`, resolveDir: join(root, 'dist') },
    absWorkingDir: root,
    outfile: 'dist/commonjs/all.js',
    bundle: true,
    platform: 'node',
    format: 'cjs',
    target: 'node20.19',
    supported: { 'dynamic-import': false },
    // Only the loader asks where it is, to find the ES modules that it bundles and runs in child processes.
    define: { 'import.meta': '__loaderMeta' },
    banner: {
      js: `'use strict';
const __loaderFile = require('node:path').join(__dirname, '../engine/loader/this-package.js');
const __loaderMeta = {
  url: require('node:url').pathToFileURL(__loaderFile).href,
  filename: __loaderFile,
  dirname: require('node:path').dirname(__loaderFile),
};`,
    },
    footer: {
      js: `/* Includes:\n\n${['hyparquet', 'hyparquet-writer', 'hyparquet-compressors'].map(licence).join('\n')}*/`,
    },
    plugins: [compiledModules],
    logLevel: 'warning',
  });
}
