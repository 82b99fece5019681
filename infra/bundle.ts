/** The functions' code. It needs neither CDK nor Docker. */
import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import type { OutputFile } from 'esbuild';
import { bundleSync, findPipelineFile } from '../engine/loader/bundle.ts';
import { ownModule } from '../engine/loader/this-package.ts';
import type { HostKind } from '../engine/storage/records.ts';
import { isInside, wayTo } from './paths.ts';
import { Shipment } from './shipment.ts';
import { MARKED_LOCATIONS, withLocations } from './source-locations.ts';

export type FunctionKind = 'clock' | HostKind;

export interface BundleRequest {
  /** The pipeline file. */
  entry: string;
  /** Each function gets a folder in it, named after its kind, whose `index.mjs` exports `handler`. */
  outDir: string;
  kinds: readonly FunctionKind[];
  /** Packages to leave out. */
  external?: readonly string[];
  /** Files and folders to put beside the code. */
  files?: readonly string[];
}

export interface Bundled {
  shipment: Shipment;
  /** Every file whose code went in. */
  inputs: string[];
}

const BUILD_LENGTH = 16;
/** Replaced by the hash of the code that holds it. Both are equally long, so the source maps stay right. */
const BUILD_PLACEHOLDER = 'millrace.build'.padEnd(BUILD_LENGTH, '~');
/** Packages written as CommonJS expect a `require`. */
const BANNER =
  "import{createRequire as __createRequire}from'node:module';const require=__createRequire(import.meta.url);";

/** The build's hash goes into the code and not into the environment, because a deploy changes the two at different moments. */
export function bundleFunctions({ entry, outDir, kinds, external = [], files = [] }: BundleRequest): Bundled {
  const file = findPipelineFile(entry);
  const shipment = new Shipment(file, files);
  const bundles = kinds.map((kind) => ({ kind, ...bundle(entryCode(kind, file, shipment), file, external) }));
  const placeOf = (source: string) => {
    const path = resolve(dirname(file), source);
    return isInside(shipment.root, path) || !path.includes('node_modules') ? shipment.placeOf(path) : undefined;
  };
  const hash = createHash('sha256');
  for (const { place, contents } of shipment.files) hash.update(`${place}\0${contents.length}\0`).update(contents);
  const written = bundles.flatMap(({ kind, outputs }) =>
    outputs.map((output) => {
      const map = outputs.find(({ path }) => path === `${output.path}.map`);
      const text = map ? withLocations(output.text, map.text, placeOf) : output.text;
      if (isCode(output)) hash.update(text);
      return { path: join(outDir, kind, basename(output.path)), text };
    }),
  );
  const build = hash.digest('hex').slice(0, BUILD_LENGTH);

  for (const { path, text } of written) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, text.replace(BUILD_PLACEHOLDER, build));
  }
  for (const kind of kinds) if (kind !== 'clock') shipment.writeTo(join(outDir, kind));
  const inputs = new Set(bundles.flatMap((each) => each.inputs));
  return { shipment, inputs: [...inputs].map((input) => resolve(dirname(file), input)) };
}

function isCode({ path }: OutputFile): boolean {
  return path.endsWith('.mjs');
}

function bundle(contents: string, file: string, external: readonly string[]) {
  const { outputFiles, metafile } = bundleSync({
    stdin: { contents, resolveDir: dirname(file), sourcefile: 'handler.mjs' },
    // Paths in the output are relative to these, so the same project gives the same bytes wherever it lies.
    absWorkingDir: dirname(file),
    outdir: '.',
    write: false,
    metafile: true,
    entryNames: 'index',
    // Not named after the user's files, whose names may not suit a URL.
    chunkNames: 'chunk-[hash]',
    outExtension: { '.js': '.mjs' },
    // The oldest Node that may load it at synth time.
    target: 'node20.19',
    // The SDK's ES modules shake down to a fraction of its CommonJS.
    mainFields: ['module', 'main'],
    // What is imported lazily gets a file of its own, which a cold start does not read.
    splitting: true,
    minify: true,
    sourcemap: 'linked',
    sourcesContent: false,
    banner: { js: BANNER },
    define: MARKED_LOCATIONS,
    // The Kafka client's codecs read a .wasm file beside them, unless they come with it inside.
    alias: { '@platformatic/wasm-utils': '@platformatic/wasm-utils/bundled' },
    external: [
      // Only `start()` leads to the local ports and LMDB, and it throws before it imports them.
      ownModule('engine/local/embedded'),
      // The functions' Node has Zstandard itself.
      ownModule('engine/formats/compression/zstd-library'),
      // The SDK loads these only to renew a person's sign-in, which a function never has.
      '@aws-sdk/nested-clients/sso-oidc',
      '@aws-sdk/nested-clients/signin',
      ...external,
    ],
  });
  return { outputs: withoutOrphans(outputFiles!), inputs: Object.keys(metafile!.inputs) };
}

/** esbuild writes a chunk for every lazy import, even one in code that it has shaken out, such as the SDK's for browsers. */
function withoutOrphans(outputs: OutputFile[]): OutputFile[] {
  const code = outputs.filter(isCode);
  const isUsed = (name: string) => name === 'index.mjs' || code.some(({ text }) => text.includes(`"./${name}"`));
  return outputs.filter(({ path }) => isUsed(basename(path, '.map')));
}

function entryCode(kind: FunctionKind, file: string, shipment: Shipment): string {
  const own = (name: string) => JSON.stringify(ownModule(`functions/${name}`));
  const factory = `import { ${kind}Handler as create } from ${own(kind)};`;
  if (kind === 'clock') return `${factory} export const handler = create();`;
  // The entry stands for a file beside the pipeline's, as far as `import.meta` goes.
  const toWorkingDirectory = JSON.stringify(`/${wayTo(dirname(file), process.cwd())}`);
  return `${factory}
    import { normalize } from 'node:path';
    import { start } from ${own('start')};
    ${shipment.isEmpty ? '' : `process.chdir(normalize(import.meta.dirname + ${toWorkingDirectory}));`}
    export const { started, handler } = start(
      '${kind}',
      () => import(${JSON.stringify(file)}),
      (ssc) => create(ssc, { build: '${BUILD_PLACEHOLDER}' }),
    );`;
}
