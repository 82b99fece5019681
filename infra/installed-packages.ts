/** What the check of a bundle needs to know of the packages on this machine. */
import { existsSync, lstatSync, mkdirSync, readdirSync, readFileSync, realpathSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join, sep } from 'node:path';
import picomatch from 'picomatch';
import { packageOf } from '../engine/loader/packages.ts';

/** Lambda's runtime has these itself. */
const IN_RUNTIME = '@aws-sdk/*';

/** The package that an import names, or a pattern of `external` does. */
export function packageNamed(specifier: string): string {
  return specifier.split('/', specifier.startsWith('@') ? 2 : 1).join('/');
}

/** Whether a function may find a package outside its bundle. What a layer holds is not known here. */
export function suppliedBy(external: readonly string[], hasLayers: boolean): (name: string) => boolean {
  if (hasLayers) return () => true;
  // As in esbuild, a scope stands for all its packages.
  return picomatch([IN_RUNTIME, ...external.map(packageNamed).flatMap((name) => [name, `${name}/*`])]);
}

export function isInRuntime(name: string): boolean {
  return picomatch.isMatch(name, IN_RUNTIME);
}

/**
 * Lets the packages that `importers` can see stand in for those of the layers and the runtime. Gives the real folders
 * that they lie in.
 */
export function linkPackages(importers: string[], into: string, isSupplied: (name: string) => boolean): string[] {
  const folders = [...new Set(importers.map((file) => dirname(file)))];
  const searched = new Set(folders.flatMap((folder) => createRequire(join(folder, sep)).resolve.paths('any') ?? []));
  const stores = [...searched].filter((store) => existsSync(store));
  const real = stores.map((store) => realpathSync(store));
  for (const store of stores) {
    for (const name of namesIn(store).filter((each) => isSupplied(each))) {
      const [link, installed] = [join(into, 'node_modules', name), join(store, name)];
      if (existsSync(link) || !existsSync(installed)) continue;
      mkdirSync(dirname(link), { recursive: true });
      symlinkSync(installed, link, 'junction');
      // A package of the same workspace lies elsewhere.
      if (lstatSync(installed).isSymbolicLink()) real.push(realpathSync(installed));
    }
  }
  return real;
}

function namesIn(store: string): string[] {
  return readdirSync(store)
    .filter((name) => !name.startsWith('.'))
    .flatMap((name) => (name.startsWith('@') ? readdirSync(join(store, name)).map((each) => `${name}/${each}`) : name));
}

/** The packages among a bundle's inputs that build native code, or bring it ready built. */
export function nativePackages(inputs: readonly string[]): string[] {
  const folders = new Map<string, string>();
  for (const input of inputs) {
    const name = packageOf(input);
    const tail = name && join('node_modules', name, sep);
    if (tail) folders.set(name, input.slice(0, input.lastIndexOf(tail) + tail.length));
  }
  return [...folders].filter(([, folder]) => isNative(folder)).map(([name]) => name);
}

function isNative(folder: string): boolean {
  if (['binding.gyp', 'prebuilds', 'build/Release'].some((name) => existsSync(join(folder, name)))) return true;
  if (!existsSync(join(folder, 'package.json'))) return false;
  const { optionalDependencies = {} } = JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
  const isBinary = (name: string) => /linux-(x64|arm64)|\.node$/.test(name);
  return [...Object.keys(optionalDependencies), ...readdirSync(folder)].some(isBinary);
}
