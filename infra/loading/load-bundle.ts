// The child process of `checkBundle`: loads a function's bundle as Lambda does, and invokes nothing.
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Started } from '../../functions/start.ts';
import { isInside } from '../paths.ts';
import { outlineOf } from './outline-of.ts';
import { replyWith } from './reply.ts';

export interface BundleTrial {
  /** The function's folder. */
  folder: string;
  /** Folders of this machine that a function would not have, and what it may read in them all the same. */
  hidden: { folder: string; except: string[] }[];
}

const READS = ['access', 'open', 'opendir', 'readdir', 'readFile', 'stat', 'lstat', 'realpath'];
const missed = new Set<string>();

/** Notes each path that is not found, since a library such as dotenv goes on in silence. */
function watchReads({ folder, hidden }: BundleTrial): void {
  const { existsSync } = fs;
  const isHidden = (path: string) =>
    hidden.some((each) => isInside(each.folder, path) && !each.except.some((kept) => isInside(kept, path)));
  const screen = (given: unknown): unknown => {
    const isFileUrl = given instanceof URL && given.protocol === 'file:';
    if (typeof given !== 'string' && !isFileUrl) return given;
    const path = isFileUrl ? fileURLToPath(given) : resolve(given as string);
    const isAbsent = !existsSync(path);
    if (isInside(folder, path) ? !isAbsent : isAbsent || !isHidden(path)) return given;
    missed.add(path);
    return isAbsent ? given : join(folder, 'not-deployed', path.replace(':', ''));
  };
  const watch = (owner: object, name: string, fallback?: string) => {
    const original = Reflect.get(owner, name) as (...args: unknown[]) => unknown;
    const apply = (_: unknown, self: unknown, [path = fallback, ...rest]: unknown[]) =>
      original.call(self, screen(path), ...rest);
    Reflect.set(owner, name, new Proxy(original, { apply }));
  };
  for (const name of [...READS, 'exists']) watch(fs, `${name}Sync`);
  for (const name of READS) for (const owner of [fs, fs.promises]) watch(owner, name);
  watch(process, 'loadEnvFile', '.env');
  syncBuiltinESMExports();
}

await replyWith(
  async (trial: BundleTrial) => {
    watchReads(trial);
    process.setSourceMapsEnabled(true);
    const { started } = (await import(pathToFileURL(join(trial.folder, 'index.mjs')).href)) as {
      started: Promise<Started>;
    };
    return outlineOf((await started).context.graph.seal());
  },
  () => ({ missed: [...missed] }),
);
