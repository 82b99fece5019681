/** What a CDK app has synthesised. */
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { DEFAULT_PLACE } from './environment.ts';
import type { EmulatedStack } from './records.ts';

export interface SynthesisedStack extends EmulatedStack {
  /** What selects it in `cdk deploy`. */
  path: string;
  /** Whether one of its functions was bundled from this pipeline file. */
  runs(file: string): boolean;
}

interface Artifact {
  type: string;
  environment?: string;
  displayName?: string;
  properties: { stackName?: string; directoryName?: string };
}

const readJson = <T>(...path: string[]) => JSON.parse(readFileSync(join(...path), 'utf8')) as T;

export function stacksIn(assembly: string): SynthesisedStack[] {
  const { artifacts = {} } = readJson<{ artifacts?: Record<string, Artifact> }>(assembly, 'manifest.json');
  return Object.entries(artifacts).flatMap(([id, { type, environment = '', displayName, properties }]) => {
    if (type === 'cdk:cloud-assembly') return stacksIn(join(assembly, properties.directoryName!));
    if (type !== 'aws:cloudformation:stack') return [];
    return {
      stack: properties.stackName ?? id,
      path: displayName ?? id,
      account: /\d{12}/.exec(environment)?.[0] ?? DEFAULT_PLACE.account,
      region: /[a-z-]+-\d+$/.exec(environment)?.[0] ?? DEFAULT_PLACE.region,
      // A bundle's sources are named from the folder of its pipeline file.
      runs: (file) => sourceMapsOf(assembly, id).some(({ sources }) => sources.includes(basename(file))),
    };
  });
}

/** MiniStack takes every assumed role for one of its default account, so the CDK is made to assume none. */
export function dropRoles(assembly: string): void {
  const withoutRoles = (key: string, value: unknown) => (/^(assumeRoleArn|lookupRole)$/.test(key) ? undefined : value);
  for (const name of readdirSync(assembly)) {
    const path = join(assembly, name);
    if (name.startsWith('assembly-')) dropRoles(path);
    if (/^manifest\.json$|\.assets\.json$/.test(name))
      writeFileSync(path, JSON.stringify(readJson(path), withoutRoles));
  }
}

function sourceMapsOf(assembly: string, stackId: string): { sources: string[] }[] {
  const assets = join(assembly, `${stackId}.assets.json`);
  if (!existsSync(assets)) return [];
  const { files = {} } = readJson<{ files?: Record<string, { source: { path?: string } }> }>(assets);
  return Object.values(files)
    .map(({ source }) => join(assembly, source.path ?? ''))
    .filter((folder) => existsSync(join(folder, 'index.mjs.map')))
    .flatMap((folder) => readdirSync(folder).flatMap((name) => (name.endsWith('.mjs.map') ? join(folder, name) : [])))
    .map((map) => readJson(map));
}
