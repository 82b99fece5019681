/** The code in the manual's pages. */
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { CHECKOUT } from './command.ts';
import { temporaryFolder } from './temporary-folder.ts';

/** A page's TypeScript blocks, in order. */
export function codeBlocksOf(page: string): string[] {
  return [...readFileSync(join(CHECKOUT, page), 'utf8').matchAll(/^```ts\n([^]*?)^```/gm)].map(([, code]) => code!);
}

/** Runs a block from inside the project, so that it finds its packages, and gives what it exports. */
export async function importCode<Exports>(code: string): Promise<Exports> {
  mkdirSync(join(CHECKOUT, '.cache'), { recursive: true });
  const module = join(temporaryFolder(join(CHECKOUT, '.cache')), 'page.ts');
  writeFileSync(module, code);
  return (await import(module)) as Exports;
}
