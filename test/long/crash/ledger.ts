/** A pipeline whose outputs show exactly what it took in, and the checks of them. */
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { openLocalPorts } from '../../../engine/local/ports.ts';
import { stderrLog } from '../../../engine/local/log.ts';
import { readHead } from '../../../engine/storage/head.ts';
import { millrace, pipelineFile } from '../../support/command.ts';
import { countOf, parseCounts } from '../../support/outputs.ts';

export const PIPELINE = pipelineFile(
  `const lines = ssc.textFileStream('in').union(ssc.sqsStream());
  lines.saveAsTextFiles('disk/out/lines');
  lines.map((line) => [line.split(' ')[0], 1])
    .updateStateByKey((ones, total = 0) => total + ones.length, { id: 'totals' })
    .saveAsTextFiles('disk/out/totals');
  ssc.checkpoint('disk/data');`,
  'batchInterval: 50',
);

export async function storedHead(folder: string) {
  const dataDir = join(folder, 'disk/data');
  const ports = await openLocalPorts({ dataDir, pipeline: 'p', log: stderrLog, readOnly: true });
  return (await readHead(ports).finally(ports.close)).head;
}

/** Each output file that a reader would see, such as `lines-1000/part-00000`, with its text. */
function visibleFiles(folder: string): Map<string, string> {
  const out = join(folder, 'disk/out');
  const visibleIn = (path: string) => readdirSync(path).filter((name) => !name.startsWith('.'));
  const batches = existsSync(out) ? visibleIn(out).sort() : [];
  const paths = batches.flatMap((batch) => visibleIn(join(out, batch)).map((name) => `${batch}/${name}`));
  return new Map(paths.map((path) => [path, readFileSync(join(out, path), 'utf8')]));
}

const timeOf = (path: string) => Number(/-(\d+)\//.exec(path)![1]);

/** For when nothing runs. Only committed batches may show, and what showed before must be as it was. */
export async function checkVisible(folder: string, before: Map<string, string>): Promise<Map<string, string>> {
  const { time = 0 } = await storedHead(folder);
  const files = visibleFiles(folder);
  expect(
    [...files.keys()].filter((path) => timeOf(path) > time),
    'uncommitted files',
  ).toEqual([]);
  expect(
    [...before.keys()].filter((path) => files.get(path) !== before.get(path)),
    'changed files',
  ).toEqual([]);
  return files;
}

/** Each line is in just one batch, each batch's totals count the lines so far, and the state counts them all. */
export async function checkExact(folder: string, sent: readonly string[]): Promise<void> {
  const files = visibleFiles(folder);
  const batches = new Map<string, string>();
  for (const [path, text] of files) batches.set(path.split('/')[0]!, (batches.get(path.split('/')[0]!) ?? '') + text);
  expect(
    [...batches.keys()].filter((batch) => !files.has(`${batch}/_SUCCESS`)),
    'unfinished',
  ).toEqual([]);

  const keysOf = (lines: readonly string[]) => lines.map((line) => line.split(' ')[0]!);
  let saved: string[] = [];
  for (const [batch, totals] of [...batches].filter(([name]) => name.startsWith('totals-'))) {
    saved = saved.concat(batches.get(batch.replace('totals', 'lines'))?.split('\n').slice(0, -1) ?? []);
    expect(parseCounts(totals), batch).toEqual(countOf(keysOf(saved)));
  }
  expect(saved.sort()).toEqual(sent.toSorted());

  const { stdout } = await millrace(folder, ['state', 'dump', 'p.ts', '--id', 'totals']);
  const state = stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));
  expect(Object.fromEntries(state)).toEqual(countOf(keysOf(sent)));
}
