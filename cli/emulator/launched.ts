/** An emulator that this command has started. */

/** `version` is unique, and shows that the pid has not gone to another process since. */
export type Started = { name: 'LocalStack' } | { name: 'MiniStack'; pid: number; version: string };

export interface Launched {
  started: Started;
  isAlive(): boolean;
  log(): string;
}
