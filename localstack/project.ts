import { execFile, spawnSync } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';

const MILLRACE = join(import.meta.dirname, '..', 'cli', 'main.ts');
/** pip may need them. They are taken before this process points itself at the emulator. */
const PROXIES = Object.fromEntries(Object.entries(process.env).filter(([name]) => /_PROXY$/i.test(name)));

/** A folder in which the `millrace` command is run from its source. */
export class Project {
  readonly folder: string;
  readonly #emulatorOptions: string[];

  constructor(folder: string, emulatorOptions: string[]) {
    mkdirSync(folder);
    this.folder = folder;
    this.#emulatorOptions = emulatorOptions;
  }

  write(path: string, content: string): void {
    mkdirSync(dirname(join(this.folder, path)), { recursive: true });
    writeFileSync(join(this.folder, path), content);
  }

  /** Gives its standard output. */
  async millrace(args: string[], input = '', env = process.env): Promise<string> {
    const running = promisify(execFile)(process.execPath, [MILLRACE, ...args], { cwd: this.folder, env });
    running.child.stdin!.end(input);
    return (await running).stdout;
  }

  emulate(file: string, ...args: string[]): Promise<string> {
    return this.millrace(['emulate', file, ...args, ...this.#emulatorOptions], '', {
      ...process.env,
      NO_PROXY: undefined,
      ...PROXIES,
    });
  }

  stop(): void {
    const args = [MILLRACE, 'emulate', '--stop', ...this.#emulatorOptions];
    spawnSync(process.execPath, args, { cwd: this.folder, stdio: 'inherit' });
  }
}
