import { once } from 'node:events';
import { join, resolve } from 'node:path';
import { pipeline as pipe } from 'node:stream/promises';
import { createGunzip } from 'node:zlib';
import { mapConcurrently } from '../../engine/concurrently.ts';
import { usageError } from '../../engine/errors.ts';
import { fill } from '../../engine/local/durable-files.ts';
import { FileObjects } from '../../engine/local/files.ts';
import type { Pipeline } from '../../engine/plan/graph.ts';
import type { ObjectInfo, Ports } from '../../engine/storage/ports.ts';
import { onTarget } from '../inspect.ts';
import type { TargetOptions } from '../options.ts';
import { isMarker, savedBatches, type SavedOutput, savedOutputsOf } from '../saved-outputs.ts';
import { printable } from '../table.ts';

export interface OutputOptions extends TargetOptions {
  all?: boolean;
  list?: boolean;
  to?: string;
}

const CONCURRENT_FILES = 8;

export function output(file: string, path: string | undefined, options: OutputOptions): Promise<void> {
  return onTarget(file, options, 'read', async ({ pipeline, ports }) => {
    const { objects, log } = ports;
    const prints = !options.list && options.to === undefined;
    const outputs = choose(pipeline, path, prints);
    const batches = (await Promise.all(outputs.map((each) => savedBatches(objects, each)))).flat();
    const paths = outputs.map((each) => each.path).join(', ');
    if (batches.length === 0) return log.info(`Nothing is in ${paths} yet. \`millrace status\` shows what has run.`);

    const isLatestOnly = prints && !options.all;
    const files = batches.slice(isLatestOnly ? -1 : 0).flatMap((batch) => batch.files);
    if (options.to !== undefined) return download(ports, files, options.to);
    if (isLatestOnly && batches.length > 1) {
      const time = new Date(batches.at(-1)!.time).toISOString();
      log.info(`The batch of ${time}, the latest of ${batches.length} in ${paths}. --all prints them all.`);
    }
    for (const { path } of files.filter((each) => !isMarker(each))) {
      if (options.list) await print([`${printable(objects.resolve(path).replace(/^file:/, ''))}\n`]);
      else await (path.endsWith('.gz') ? pipe(objects.read(path), createGunzip(), print) : print(objects.read(path)));
    }
  });
}

function choose(pipeline: Pipeline, path: string | undefined, prints: boolean): SavedOutput[] {
  const all = savedOutputsOf(pipeline);
  if (all.length === 0) {
    throw usageError(`"${pipeline.name}" saves no files. Give it an output such as saveAsJsonFiles('out/results').`);
  }
  const chosen = all.filter((each) => path === undefined || join(each.path, '.') === join(path, '.'));
  if (chosen.length === 0 || (prints && chosen.length > 1)) {
    const fault = chosen.length === 0 ? `no output ${path}` : 'several outputs';
    throw usageError(`"${pipeline.name}" has ${fault}. Name one of: ${all.map((each) => each.path).join(', ')}.`);
  }
  if (prints && !chosen[0]!.isText) throw usageError(`${chosen[0]!.path} is not text. Download it with --to FOLDER.`);
  return chosen;
}

async function print(chunks: Iterable<string> | AsyncIterable<Uint8Array>): Promise<void> {
  for await (const chunk of chunks) if (!process.stdout.write(chunk)) await once(process.stdout, 'drain');
}

async function download({ objects, log }: Ports, files: ObjectInfo[], folder: string): Promise<void> {
  const disk = new FileObjects({ root: resolve('.millrace'), readOnly: false, log });
  const copy = async ({ path }: ObjectInfo) => {
    // In a key, `..` is only text. On a disk it would lead out of the folder.
    const segments = path.replace(/^s3:\/\//, '').split(/[/\\]/);
    const target = join(folder, ...segments.map((segment) => (segment === '..' ? '%2E%2E' : segment)));
    await fill(disk.create(target), objects.read(path));
  };
  const [markers, parts] = [files.filter(isMarker), files.filter((file) => !isMarker(file))];
  // The markers go last, so that a download that breaks off leaves no folder that looks whole.
  for (const group of [parts, markers]) await mapConcurrently(group, CONCURRENT_FILES, copy);
  log.info(`Downloaded ${parts.length} ${parts.length === 1 ? 'file' : 'files'} to ${resolve(folder)}.`);
}
