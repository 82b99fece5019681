// `npm start [-- DIR]`: runs examples/word-count.ts from scratch, on the sample text or on the files in DIR.
import { spawnSync } from 'node:child_process';
import { readdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';

const BATCHES = 3;
const root = join(import.meta.dirname, '..');
const output = join(root, 'out', 'word-count');

function refuse(fault) {
  console.error(`Error: ${fault} Name one folder of text files: npm start -- DIR`);
  process.exit(1);
}

function countFiles(folder) {
  try {
    return readdirSync(folder, { withFileTypes: true })
      .filter(({ name }) => !/^[._]/.test(name))
      .reduce((sum, entry) => sum + (entry.isDirectory() ? countFiles(join(folder, entry.name)) : 1), 0);
  } catch (error) {
    const reason = { ENOENT: 'does not exist', ENOTDIR: 'is not a folder' }[error.code];
    return refuse(`${folder} ${reason ?? `cannot be read (${error.code})`}.`);
  }
}

const [given, ...others] = process.argv.slice(2);
if (others.length > 0) refuse(`${others.length + 1} arguments were given.`);
// npm runs scripts in the package's folder, and says in INIT_CWD where the command was typed.
const input = given === undefined ? join(root, 'examples', 'sample') : resolve(process.env.INIT_CWD ?? '', given);
const holds = (outer, inner) => join(inner, '/').startsWith(join(outer, '/'));
if (holds(input, output) || holds(output, input)) refuse(`${input} overlaps ${output}, where the totals go.`);
const files = countFiles(input);
if (files === 0) refuse(`${input} has no files.`);

rmSync(output, { recursive: true, force: true });
const [command, pipeline] = [join(root, 'dist/cli/main.js'), join(root, 'examples/word-count.ts')];
const { status } = spawnSync(
  process.execPath,
  [command, 'run', pipeline, '--drain', '--data-dir', join(output, '.millrace')],
  {
    // From inside the folder, no bracket or star in its path can be taken for a glob.
    cwd: input,
    stdio: 'inherit',
    env: {
      ...process.env,
      WORDS_FOLDER: '.',
      FILES_PER_BATCH: String(Math.ceil(files / BATCHES)),
      TOTALS_PREFIX: join(output, 'totals'),
    },
  },
);
if (status === 0) console.error(`The totals of every word, after each batch, are in ${output}`);
process.exitCode = status ?? 1;
