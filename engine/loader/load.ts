/** Runs a bundled pipeline file, and takes its graph. */
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { StreamingContext } from '../context.ts';
import { MillraceError, messageOf, usageError } from '../errors.ts';
import { markHosted } from '../lifecycle.ts';
import type { Pipeline } from '../plan/graph.ts';
import type { Bundle } from './bundle.ts';
import { mapStackTraces } from './stack-traces.ts';
import { entryPoints } from './this-package.ts';

const IMPORT_LITERALLY = 'The bundler cannot follow a computed name. Import it by a literal name.';

/** Every thread that imports the same bundle gets a pipeline with the same fingerprint. */
export async function importPipeline(bundle: Bundle): Promise<Pipeline> {
  const { file, hash } = bundle;
  markHosted();
  const code = `${bundle.code}\n//# sourceURL=${mapStackTraces(bundle)}\n`;
  let exported: { default?: unknown };
  try {
    exported = await import(`data:text/javascript;base64,${Buffer.from(code).toString('base64')}`);
  } catch (error) {
    if (error instanceof MillraceError) throw error;
    const message = withNames(messageOf(error), file);
    const remedy = message.startsWith('Failed to resolve module specifier') ? ` ${IMPORT_LITERALLY}` : '';
    throw new MillraceError('usage', `Loading ${file} failed: ${message}${remedy}`, { cause: error });
  }
  return contextIn(exported, file).graph.seal(hash);
}

/** Node names modules by their URLs, and the bundle's is the whole program. */
function withNames(message: string, file: string): string {
  return Object.entries(entryPoints()).reduce(
    (text, [name, path]) => text.replaceAll(`'${pathToFileURL(path).href}'`, `'${name}'`),
    message.replace(/data:text\/javascript;base64,[\w+/=]*/g, () => file),
  );
}

function contextIn(exported: { default?: unknown }, file: string): StreamingContext {
  // A file compiled to CommonJS keeps its default export one level down.
  const inner = (exported.default as { default?: unknown } | null | undefined)?.default;
  const context = [exported.default, inner].find((value) => value instanceof StreamingContext);
  if (context) return context;
  const remedy = 'End the file with `export default ssc;`, where ssc is its StreamingContext.';
  if (!('default' in exported)) throw usageError(`${file} has no default export. ${remedy}`);
  const shown = inspect(exported.default, { depth: -1, maxStringLength: 40 });
  throw usageError(`The default export of ${file} is ${shown}, not a StreamingContext. ${remedy}`);
}
