// The manual stays short, its code is compiled, and every link into it or out of it leads somewhere.
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { expect, it } from 'vitest';
import { program } from '../cli/program.ts';
import { CHECKOUT } from './support/command.ts';
import { codeBlocksOf } from './support/manual.ts';
import { temporaryFolder } from './support/temporary-folder.ts';

const MAX_WORDS = 25_000;
const SOURCE_FOLDERS = [
  'bench',
  'cli',
  'engine',
  'examples',
  'functions',
  'infra',
  'localstack',
  'scripts',
  'template',
  'test',
];

const filesIn = (folders: string[], name: RegExp) =>
  folders.flatMap((folder) =>
    readdirSync(join(CHECKOUT, folder), { recursive: true, encoding: 'utf8' })
      .filter((file) => name.test(file))
      .map((file) => `${folder}/${file}`),
  );
const manual = ['README.md', ...filesIn(['docs'], /\.md$/)];
const pages = [...manual, ...filesIn(SOURCE_FOLDERS, /\.md$/)];

const textOf = (file: string) => readFileSync(resolve(CHECKOUT, file), 'utf8');
const proseOf = (page: string) => textOf(page).replaceAll(/^```[^]*?^```/gm, '');
const anchorsOf = (page: string) =>
  [...proseOf(page).matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
    title!
      .toLowerCase()
      .replaceAll(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
const linksOf = (page: string) =>
  [...proseOf(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)].map(([link, path, anchor]) => ({
    link,
    target: path ? resolve(CHECKOUT, dirname(page), path) : resolve(CHECKOUT, page),
    anchor,
  }));
const exists = (target: string, anchor?: string) =>
  existsSync(target) && (!anchor || anchorsOf(target).includes(anchor));

it('is under 25,000 words, counted as wc counts them', () => {
  const words = manual.flatMap((page) => textOf(page).match(/\S+/g) ?? []);
  expect(words.length).toBeLessThan(MAX_WORDS);
});

it('compiles every TypeScript block', () => {
  // Inside the project, so that the blocks find its packages.
  mkdirSync(join(CHECKOUT, '.cache'), { recursive: true });
  const folder = temporaryFolder(join(CHECKOUT, '.cache'));
  const blocks = manual.flatMap((page) =>
    codeBlocksOf(page).map((code, i) => ({ name: `${page.replaceAll('/', '-')}-${i + 1}.ts`, code })),
  );
  for (const { name, code } of blocks) writeFileSync(join(folder, name), code);
  const config = {
    extends: '../../tsconfig.json',
    compilerOptions: { noEmit: true, rootDir: CHECKOUT },
    include: ['*.ts'],
  };
  writeFileSync(join(folder, 'tsconfig.json'), JSON.stringify(config));

  const tsc = join(CHECKOUT, 'node_modules/typescript/bin/tsc');
  const { stdout, status } = spawnSync(process.execPath, [tsc, '-p', folder], { encoding: 'utf8' });
  expect(blocks.length).toBeGreaterThan(10);
  expect({ stdout, status }).toEqual({ stdout: '', status: 0 });
});

it('links only to files and headings that exist', () => {
  const broken = pages.flatMap((page) =>
    linksOf(page).flatMap(({ link, target, anchor }) => (exists(target, anchor) ? [] : `${page}: ${link}`)),
  );
  expect(broken).toEqual([]);
});

it('has every page in its index', () => {
  const indexed = new Set(linksOf('docs/README.md').map(({ target }) => target));
  const left = manual.filter((page) => !page.endsWith('README.md') && !indexed.has(resolve(CHECKOUT, page)));
  expect(left).toEqual([]);
});

it('has every page and heading that a message or a comment names', () => {
  const mentions = filesIn(SOURCE_FOLDERS, /\.(ts|mjs|js|html|conf|yaml)$/).flatMap((file) =>
    [...textOf(file).matchAll(/\b(docs\/[\w/-]+\.md)(?:#([\w-]+))?/g)].map(([, page, anchor]) => ({
      file,
      page,
      anchor,
    })),
  );
  expect(mentions.length).toBeGreaterThan(0);
  expect(mentions.filter(({ page, anchor }) => !exists(join(CHECKOUT, page!), anchor))).toEqual([]);
});

it('names only npm scripts that exist', () => {
  const { scripts } = JSON.parse(textOf('package.json'));
  const named = [...manual, ...filesIn(['test'], /\.md$/)].flatMap((page) =>
    [...textOf(page).matchAll(/npm run ([\w:-]+)/g)].map(([, name]) => name!),
  );
  expect(named.filter((name) => !(name in scripts))).toEqual([]);
});

it('shows only commands and flags that exist', () => {
  const calls = pages.flatMap((page) => [...textOf(page).matchAll(/(?:npx |`)millrace ([a-z][^`#\n]*)/g)]);
  const unknown = calls.filter(([, call]) => {
    const words = call!.split(/ +/);
    const parent = program.commands.find((each) => each.name() === words[0]);
    const command = parent?.commands.find((each) => each.name() === words[1]) ?? parent;
    const flags = words.filter((word) => word.startsWith('--'));
    return !command || flags.some((flag) => !command.options.some(({ long }) => long === flag));
  });
  expect(calls.length).toBeGreaterThan(10);
  expect(unknown.map(([, call]) => call)).toEqual([]);
});
