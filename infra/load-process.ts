/** A constructor cannot await, so a child process loads the pipeline. It sees the functions' environment and not the shell's. */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdtempSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ownModule } from '../engine/loader/this-package.ts';
import { type LoadReply, unfinishedLoad } from './loading/reply.ts';
import { Placeholders } from './placeholders.ts';

interface LoadOptions {
  environment: Record<string, string>;
  cwd?: string;
  /** The descriptor for all that the file prints. Standard output is for the template. */
  output?: number;
}

const LOAD_TIMEOUT_MS = 120_000;
/** What Node and esbuild need to run, and what the file needs to call AWS as it loads. */
const INHERITED = /^(PATH|HOME|USERPROFILE|SYSTEMROOT|TMPDIR|TEMP|TMP|ESBUILD_.*|NODE_EXTRA_CA_CERTS|AWS_.*)$/i;

/** `script` is in infra/loading/, and answers through its `reply.ts`. */
export function loadInChild<Reply extends LoadReply<unknown, object>>(
  script: string,
  request: object,
  { environment, cwd, output = 2 }: LoadOptions,
): Reply {
  const inherited = Object.entries(process.env).filter(([name]) => INHERITED.test(name));
  const placeholders = new Placeholders();
  const given = Object.entries(environment).map(([name, value]) => [name, placeholders.hide(value)] as const);
  return inTemporaryFolder((folder) => {
    // Not a pipe, which a process that the file has started could hold open.
    const replyFile = join(folder, 'reply.json');
    const args = [ownModule(`infra/loading/${script}`), replyFile, JSON.stringify(request)];
    const child = spawnSync(process.execPath, args, {
      cwd,
      env: Object.fromEntries([...inherited, ...given]),
      stdio: ['ignore', output, output],
      timeout: LOAD_TIMEOUT_MS,
      killSignal: 'SIGKILL',
    });
    if (existsSync(replyFile)) return JSON.parse(placeholders.restore(readFileSync(replyFile, 'utf8'))) as Reply;
    return { error: unfinishedLoad(child.error?.message ?? child.signal ?? `exit code ${child.status}`) } as Reply;
  });
}

export function inTemporaryFolder<T>(work: (folder: string) => T): T {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'millrace-')));
  try {
    return work(folder);
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}
