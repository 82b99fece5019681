/** What to tell the user about each thing that a function would lack. */
import { basename, isAbsolute } from 'node:path';
import { externalAdvice, packageOf } from '../engine/loader/packages.ts';
import { wayTo } from './paths.ts';

/** A file of this machine that the bundle looked for in vain. */
export interface MissingFile {
  path: string;
  /** Whether the code gave this machine's own path for it. */
  isAbsolute: boolean;
}

export const isEnvFile = (path: string) => /(^|\.)env($|\.)(?!json|ya?ml|[cm]?[jt]s)/.test(basename(path));

export function variablesAdvice(names: readonly string[]): string[] {
  if (names.length === 0) return [];
  const example = names.map((name) => `${name}: '…'`).join(', ');
  return [
    `The code uses ${names.join(', ')}, which the functions would not have: they see nothing of your shell. ` +
      `Give the StreamingPipeline what is needed, as in \`environment: { ${example} }\`.`,
  ];
}

export function fileAdvice(file: MissingFile): string {
  const owner = packageOf(file.path);
  if (owner)
    return `${owner} reads ${basename(file.path)} from its own folder, which is not bundled. ${externalAdvice(owner)}`;
  const name = wayTo(process.cwd(), file.path) || '.';
  const ship = `give the StreamingContext \`files: ['${name}']\``;
  if (file.isAbsolute) {
    return `The code reads ${file.path}, a path of this machine. Read it by a relative path or from import.meta.dirname, and ${ship}.`;
  }
  return isEnvFile(name)
    ? `The code reads ${name}, which is not deployed. Give the StreamingPipeline its values in \`environment\`, and read the ` +
        `file only if it exists. Or ${ship}, which shows them to all who can read the functions' code.`
    : `The code reads ${name}, which is not deployed. To ship it, ${ship}.`;
}

export function moduleAdvice(specifier: string): string {
  const cause = `The code loads ${specifier} in a way that the bundler cannot follow. Import it by a literal name.`;
  if (specifier.startsWith('.') || isAbsolute(specifier))
    return `${cause} Or name it in the StreamingContext's \`files\`.`;
  return `${cause} Or leave it out of the bundle. ${externalAdvice(specifier)}`;
}
