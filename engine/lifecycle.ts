/** A context running inside the user's own program. */
import type { GraphBuilder } from './api/graph-builder.ts';
import { usageError } from './errors.ts';
import type { Embedded } from './local/embedded.ts';
import { currentScope } from './plan/scope.ts';
import { systemClock } from './system.ts';

/** A context goes through these in order, and never back. */
export type StreamingContextState = 'INITIALIZED' | 'ACTIVE' | 'STOPPED';

/** How long a stop that is not graceful waits for the batch in hand, as in Spark. */
const STOP_PATIENCE_MS = 2000;

let isHosted = false;

/** Says that this process loads a pipeline file to run it itself, so that a `start()` left in the file is caught. */
export function markHosted(): void {
  isHosted = true;
}

export class Lifecycle {
  state: StreamingContextState = 'INITIALIZED';
  readonly #graph: GraphBuilder;
  #starting: Promise<Embedded> | undefined;
  readonly #ended: Promise<void>;
  #end!: (outcome: void | Promise<void>) => void;
  #watchers = 0;

  constructor(graph: GraphBuilder) {
    this.#graph = graph;
    this.#ended = new Promise((resolve) => (this.#end = resolve));
    // A halt is logged when it happens, and thrown to whoever awaits termination.
    this.#ended.catch(() => {});
  }

  async start(): Promise<void> {
    if (isHosted) {
      throw usageError(
        'The pipeline file calls ssc.start(), but Millrace starts it itself. Remove the call, and export the context.',
      );
    }
    if (this.state === 'STOPPED') throw usageError('This context has stopped, and cannot start again. Make a new one.');
    this.state = 'ACTIVE';
    await (this.#starting ??= this.#launch());
  }

  async stop(graceful: boolean): Promise<void> {
    // A callback that stops its own pipeline would otherwise wait for itself.
    const isInsideBatch = currentScope() !== undefined;
    if (!this.#starting) this.#finish();
    const running = await this.#starting?.catch(() => undefined);
    if (!running) return;
    running.runner.stop({ graceful });
    if (isInsideBatch) return;
    if (!graceful && !(await this.#endsWithin(STOP_PATIENCE_MS))) running.runner.abandon();
    await this.#ended.catch(() => {});
  }

  async awaitTermination(timeout = Infinity): Promise<boolean> {
    this.#watchers++;
    const hasEnded = await this.#endsWithin(timeout);
    this.#watchers--;
    if (hasEnded) await this.#ended;
    return hasEnded;
  }

  async #endsWithin(timeout: number): Promise<boolean> {
    const ended = new AbortController();
    void this.#ended.catch(() => {}).then(() => ended.abort());
    // With no time limit there is no timer, which would keep a program that never started from exiting.
    await (timeout === Infinity ? this.#ended.catch(() => {}) : systemClock.sleep(timeout, ended.signal));
    return this.state === 'STOPPED';
  }

  async #launch(): Promise<Embedded> {
    try {
      const pipeline = this.#graph.seal();
      const { startEmbedded } = await import('./local/embedded.ts');
      const running = await startEmbedded(pipeline);
      this.#graph.runningScope = running.scope;
      void running.done.then(
        () => this.#finish(),
        (error: unknown) => {
          if (this.#watchers === 0) running.logHalt(error);
          this.#finish(running.done);
        },
      );
      return running;
    } catch (error) {
      this.#finish(Promise.reject(error));
      throw error;
    }
  }

  #finish(outcome?: Promise<void>): void {
    this.state = 'STOPPED';
    this.#graph.runningScope = undefined;
    this.#end(outcome);
  }
}
