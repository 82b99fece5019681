/** Turns a pipeline file, and the user's files that it imports, into one module. */
import { createHash } from 'node:crypto';
import { realpathSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, relative, resolve } from 'node:path';
import type { BuildFailure, BuildOptions, BuildResult, Message } from 'esbuild';
import { usageError } from '../errors.ts';
import { externalPackages, OWN_LOCATION, ownLocations, preamble } from './bundle-plugins.ts';
import { diskFailure, isAbsent } from '../local/disk-errors.ts';
import { nativeCodeAdvice, packageOf } from './packages.ts';
import { entryPoints } from './this-package.ts';

/** Plain data, so that it can be sent to a worker thread. */
export interface Bundle {
  /** As the user named it. */
  file: string;
  /** The file's real path. */
  entry: string;
  /** An ES module that imports only absolute URLs, so it runs from anywhere. */
  code: string;
  /** Its source map, whose sources are URLs relative to `entry`. */
  map: string;
  hash: string;
}

const SHOWN_ERRORS = 3;

// An import would first scan all of this large CommonJS file for its exports.
const esbuild = createRequire(import.meta.url)('esbuild') as typeof import('esbuild');

/** For a run on this machine: packages stay where they are installed, and nothing is written. */
export async function bundlePipeline(file: string): Promise<Bundle> {
  const entry = findPipelineFile(file);
  const folder = dirname(entry);
  try {
    const { outputFiles } = await esbuild.build({
      entryPoints: [entry],
      absWorkingDir: folder,
      outfile: 'bundle.mjs',
      write: false,
      bundle: true,
      platform: 'node',
      format: 'esm',
      target: `node${process.versions.node}`,
      // As Node resolves, and not as a bundler would.
      conditions: [],
      mainFields: ['main'],
      sourcemap: 'external',
      sourcesContent: false,
      logLevel: 'silent',
      banner: { js: preamble(entry) },
      define: OWN_LOCATION,
      plugins: [externalPackages, ownLocations],
    });
    const textOf = (ending: string) => outputFiles.find(({ path }) => path.endsWith(ending))!.text;
    const hash = createHash('sha256').update(textOf('.mjs')).digest('base64url').slice(0, 16);
    return { file, entry, code: textOf('.mjs'), map: textOf('.map'), hash };
  } catch (error) {
    throw explain(error, folder);
  } finally {
    // Its process would hold memory for as long as the pipeline runs.
    await esbuild.stop();
  }
}

/** For a deployment: packages go into the bundle, and so does this copy of the engine. `options` are esbuild's. */
export function bundleSync(options: BuildOptions): BuildResult {
  try {
    return esbuild.buildSync({
      bundle: true,
      platform: 'node',
      format: 'esm',
      logLevel: 'silent',
      ...options,
      alias: { ...entryPoints(), ...options.alias },
    });
  } catch (error) {
    throw explain(error, options.absWorkingDir ?? '');
  }
}

/** The real, absolute path of a pipeline file, or a usage error. */
export function findPipelineFile(file: string): string {
  let path: string;
  try {
    path = realpathSync(file);
  } catch (error) {
    if (!isAbsent(error)) throw diskFailure(`read ${file}`, error, 'input');
    throw usageError(
      `There is no file ${resolve(file)}. Check the path, or make a project with \`millrace init DIR\`.`,
    );
  }
  if (statSync(path).isFile() && /\.[cm]?[jt]s$/.test(path)) return path;
  throw usageError(`${file} is not a pipeline file. Name a .ts, .js or .mjs file that exports a StreamingContext.`);
}

function explain(error: unknown, folder: string): unknown {
  const { errors } = error as Partial<BuildFailure>;
  if (!errors?.length) return error;
  const faults = errors.slice(0, SHOWN_ERRORS).map((message) => describe(message, folder));
  if (errors.length > SHOWN_ERRORS) faults.push(`(and ${errors.length - SHOWN_ERRORS} more)`);
  return usageError(['The pipeline does not compile. Fix this, and try again:', ...faults].join('\n'));
}

function describe({ text, location }: Message, folder: string): string {
  const place = location && `${relative('', resolve(folder, location.file))}:${location.line}: `;
  return `  ${place ?? ''}${text}${remedyFor(text, location?.file ?? '')}`;
}

function remedyFor(fault: string, importer: string): string {
  if (/\.node("|$)/.test(fault)) return `. ${nativeCodeAdvice(packageOf(importer) ?? packageOf(fault))}`;
  const missing = /^Could not resolve "(.)/.exec(fault)?.[1];
  if (!missing) return '';
  return './'.includes(missing) ? '. Check the path.' : '. Install it with npm, or check the name.';
}
