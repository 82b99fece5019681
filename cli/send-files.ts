/** Puts files where a file stream will read them. */
import { createHash } from 'node:crypto';
import { createReadStream, statSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { mapConcurrently } from '../engine/concurrently.ts';
import type { Location } from '../engine/connectors/files/location.ts';
import { usageError } from '../engine/errors.ts';
import { diskFailure } from '../engine/local/disk-errors.ts';
import { fill } from '../engine/local/durable-files.ts';
import { FileObjects } from '../engine/local/files.ts';
import type { Log, ObjectStore, Ports } from '../engine/storage/ports.ts';
import { printable } from './table.ts';

/** Without `from`, it is standard input. */
interface Input {
  from?: string;
  name: string;
}

const CONCURRENT_FILES = 4;

/** With no `paths`, standard input becomes one file. Every name is checked before anything is sent. */
export async function sendFiles(ports: Ports, location: Location, paths: string[], as: string | undefined) {
  const { objects, log } = ports;
  const inputs: Input[] = paths.length === 0 ? [{ name: `stdin-${ports.uniqueId()}` }] : [];
  for (const path of paths) for await (const input of filesAt(path, log)) inputs.push(input);
  if (inputs.length === 0) throw usageError(`There are no files in ${paths.join(', ')}, so nothing was sent.`);
  if (as !== undefined && inputs.length > 1) throw usageError(`--as names one file, but there are ${inputs.length}.`);

  await location.prepare();
  const isOneFile = await readsOneFile(objects, location, as);
  const remedy = isOneFile
    ? 'The stream reads only that file. To send more, have it read a folder.'
    : 'To send a file under another name, give --as.';
  const refusal = (fault: string) => usageError(printable(`${fault}, so nothing was sent. ${remedy}`));
  const byTarget = new Map<string, Input>();
  for (const input of inputs) {
    const name = as ?? input.name;
    const target = isOneFile ? location.path : location.folder + name;
    // A name with `..` in its path is hidden too, so none leads out of the folder.
    if (!location.includes(target) || name.split('/').includes('')) {
      throw refusal(`A stream of ${location.path} would pass over ${target}, as hidden or as no match`);
    }
    const rival = byTarget.get(target);
    if (rival) throw refusal(`${rival.from} and ${input.from} would both become ${target}`);
    byTarget.set(target, input);
  }
  const isThere = await mapConcurrently([...byTarget], CONCURRENT_FILES, async ([target, { from }]) => {
    if (!(await objects.stat(target))) return false;
    if (from !== undefined && (await hashOf(createReadStream(from))) === (await hashOf(objects.read(target)))) {
      return true;
    }
    throw refusal(`${target} is there already with other content`);
  });

  if (paths.length === 0 && process.stdin.isTTY) log.info('Type the lines of the file. Ctrl-D sends it.');
  await mapConcurrently([...byTarget], CONCURRENT_FILES, async ([target, { from }], index) => {
    const place = objects.resolve(target).replace(/^file:/, '');
    if (isThere[index])
      return log.info(printable(`${place} is there already with the same content, and was not sent again.`));
    const bytes = from === undefined ? process.stdin : createReadStream(from);
    await fill(objects.create(target, { ifAbsent: true }), bytes);
    log.info(printable(`Sent ${from ?? 'standard input'} to ${place}.`));
  });
}

/** A folder gives the files under it, by their paths within it, less the hidden ones that no file stream reads. */
async function* filesAt(path: string, log: Log): AsyncGenerator<Input> {
  let stats;
  try {
    stats = statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    throw diskFailure(`read ${path}`, error, 'input');
  }
  if (!stats) throw usageError(`There is no file ${path}, so nothing was sent.`);
  if (!stats.isDirectory()) return yield { from: path, name: basename(path) };
  const folder = path.replace(/\/?$/, '/');
  const disk = new FileObjects({ root: resolve('.millrace'), readOnly: true, log });
  for await (const { path: from } of disk.list(folder, { recursive: true })) {
    const name = from.slice(folder.length);
    if (/(^|\/)[._]/.test(name)) log.warn(printable(`${from} is left out, as a file stream reads no hidden file.`));
    else yield { from, name };
  }
}

/** A folder too may have a name such as `logs.d`. */
async function readsOneFile(objects: ObjectStore, location: Location, as: string | undefined): Promise<boolean> {
  if (!location.looksLikeFile) return false;
  if (await objects.stat(location.path)) return true;
  for await (const _ of objects.list(location.folder, { recursive: true })) return false;
  return as === undefined;
}

async function hashOf(chunks: AsyncIterable<Uint8Array>): Promise<string> {
  const hash = createHash('sha256');
  for await (const chunk of chunks) hash.update(chunk);
  return hash.digest('hex');
}
