/** Real processes, and above all the `millrace` command as it is built in dist/. */
import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { onTestFinished, vi } from 'vitest';
import { temporaryFolder } from './temporary-folder.ts';

export const CHECKOUT = join(import.meta.dirname, '..', '..');
export const MILLRACE = join(CHECKOUT, 'dist/cli/main.js');

export interface Outcome {
  code: number | null;
  stdout: string;
  stderr: string;
}

/** A process that is killed after the current test, if it still runs. */
export class Started {
  stdout = '';
  stderr = '';
  readonly child: ChildProcessWithoutNullStreams;
  readonly ended: Promise<Outcome>;

  constructor(command: string, args: string[], options: { cwd: string; env?: NodeJS.ProcessEnv }) {
    this.child = spawn(command, args, options);
    this.child.stdout.setEncoding('utf8').on('data', (text: string) => (this.stdout += text));
    this.child.stderr.setEncoding('utf8').on('data', (text: string) => (this.stderr += text));
    this.ended = once(this.child, 'close').then(([code]) => ({ code, stdout: this.stdout, stderr: this.stderr }));
    onTestFinished(async () => {
      await this.kill('SIGKILL');
    });
  }

  async shows(stream: 'stdout' | 'stderr', text: string): Promise<void> {
    await eventually(() => {
      if (!this[stream].includes(text)) throw new Error(`No "${text}" in ${stream}:\n${this.stdout}\n${this.stderr}`);
    });
  }

  kill(signal: NodeJS.Signals): Promise<Outcome> {
    this.child.kill(signal);
    return this.ended;
  }
}

export function eventually<T>(check: () => T | Promise<T>): Promise<T> {
  return vi.waitFor(check, { timeout: 50_000, interval: 10 });
}

export function startMillrace(cwd: string, args: string[], env: NodeJS.ProcessEnv = {}): Started {
  return new Started(process.execPath, [MILLRACE, ...args], { cwd, env: { ...process.env, ...env } });
}

export function millrace(cwd: string, args: string[], env?: NodeJS.ProcessEnv): Promise<Outcome> {
  return startMillrace(cwd, args, env).ended;
}

/** Writes files, by relative path, and gives their folder. By default that is a new, temporary one. */
export function writeFiles(files: Record<string, string>, folder = temporaryFolder()): string {
  for (const [name, text] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return folder;
}

/** The text of a pipeline file whose `body` starts on line 3. */
export function pipelineFile(body: string, settings = 'batchInterval: 100'): string {
  return `import { StreamingContext } from 'millrace';
const ssc = new StreamingContext({ name: 'p', ${settings} });
${body}
export default ssc;
`;
}
