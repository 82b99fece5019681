/** Runs a bundled pipeline file, and takes its graph. */
import { inspect } from 'node:util';
import { StreamingContext } from '../context.ts';
import { MillraceError, messageOf, usageError } from '../errors.ts';
import { markHosted } from '../lifecycle.ts';
import type { Pipeline } from '../plan/graph.ts';
import type { Bundle } from './bundle.ts';

/** Every thread that imports the same bundle gets a pipeline with the same fingerprint. */
export async function importPipeline({ file, code, hash }: Bundle): Promise<Pipeline> {
  markHosted();
  process.setSourceMapsEnabled(true);
  let exported: { default?: unknown };
  try {
    exported = await import(`data:text/javascript;base64,${Buffer.from(code).toString('base64')}`);
  } catch (error) {
    // Node names the importer by its URL, which here is the whole program.
    const message = messageOf(error).replace(/data:text\/javascript;base64,[\w+/=]*/g, () => file);
    const kind = error instanceof MillraceError ? error.kind : 'usage';
    throw new MillraceError(kind, error instanceof MillraceError ? message : `Loading ${file} failed: ${message}`, {
      cause: error,
    });
  }
  return contextIn(exported, file).graph.seal(hash);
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
