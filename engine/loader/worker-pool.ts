/** The `Invoker` of `millrace run`. It imports little, so that the first worker starts while the rest still loads. */
import { Worker } from 'node:worker_threads';
import { ExhaustedError, fromReport, MillraceError, messageOf } from '../errors.ts';
import type { Invoker } from '../storage/ports.ts';
import { HeapGrowth } from './heap-growth.ts';
import { ownModule } from './this-package.ts';
import type { FromWorker, ToWorker, WorkerSetup } from './worker-messages.ts';

/** Recent versions of V8 would let each thread's short-lived garbage take several times this. */
const YOUNG_GENERATION_MB = 48;
/** How long a worker's sources may take to close. */
const CLOSE_PATIENCE_MS = 5000;

type Reply = Extract<FromWorker, { type: 'reply' }>;

/** The first worker starts at once, and each other when its lane is first used. One that dies is replaced. */
export class WorkerPool implements Invoker {
  readonly concurrency: number;
  /** Past this a file is quicker than Base64 in a message, which the one main thread has to read and write again. */
  readonly maxPayloadBytes = 512 * 1024;
  readonly #threads = new Map([[0, new Thread()]]);
  readonly #heapGrowth = new HeapGrowth();
  #setup: WorkerSetup | undefined;

  constructor(size: number) {
    this.concurrency = size;
  }

  /** Says what to run. Call it once, before any task. */
  setUp(setup: WorkerSetup): this {
    this.#setup = setup;
    this.#threads.get(0)!.setUp(setup);
    return this;
  }

  async invoke(request: string, lane: number): Promise<string> {
    const index = lane % this.concurrency;
    let thread = this.#threads.get(index);
    if (!thread?.isAlive) {
      this.#threads.set(index, (thread = new Thread()));
      thread.setUp(this.#setup!);
    }
    const startedAt = performance.now();
    const reply = await thread.run(request);
    this.#heapGrowth.afterTask(performance.now() - startedAt, reply);
    return reply.text;
  }

  async close(): Promise<void> {
    await Promise.all([...this.#threads.values()].map((thread) => thread.close()));
  }
}

class Thread {
  isAlive = true;
  readonly #worker = new Worker(ownModule('engine/loader/worker'), {
    resourceLimits: { maxYoungGenerationSizeMb: YOUNG_GENERATION_MB },
  });
  readonly #tasks = new Map<number, { resolve(reply: Reply): void; reject(error: Error): void }>();
  readonly #exited: Promise<void>;
  #lastId = 0;
  #isClosing = false;

  constructor() {
    let crash: unknown;
    this.#worker.on('message', (message: FromWorker) => this.#receive(message));
    this.#worker.on('error', (error) => (crash = error));
    this.#exited = new Promise((resolve) => {
      this.#worker.once('exit', (code) => {
        this.#failTasks(exitError(crash, code));
        resolve();
      });
    });
    // Until it has a pipeline, it must not hide that the loading of one has got stuck.
    this.#worker.unref();
  }

  setUp(setup: WorkerSetup): void {
    this.#worker.ref();
    this.#send({ type: 'setup', ...setup });
  }

  run(request: string): Promise<Reply> {
    const id = ++this.#lastId;
    return new Promise((resolve, reject) => {
      this.#tasks.set(id, { resolve, reject });
      this.#send({ type: 'task', id, request });
    });
  }

  async close(): Promise<void> {
    this.#isClosing = true;
    // A task still under way has been abandoned, and may never yield.
    const patience = this.#tasks.size > 0 ? 0 : CLOSE_PATIENCE_MS;
    const timer = setTimeout(() => void this.#worker.terminate(), patience);
    if (patience > 0) this.#send({ type: 'close' });
    await this.#exited;
    clearTimeout(timer);
  }

  #send(message: ToWorker): void {
    this.#worker.postMessage(message);
  }

  #receive(message: FromWorker): void {
    if (message.type === 'output') return void process[message.stream].write(message.chunk);
    // The user's code may hold handles open, so the thread would not end by itself.
    if (message.type === 'closed') return void this.#worker.terminate();
    const task = this.#tasks.get(message.id);
    this.#tasks.delete(message.id);
    if (message.type === 'reply') task?.resolve(message);
    else task?.reject(fromReport(message.error));
  }

  #failTasks(error: MillraceError): void {
    this.isAlive = false;
    if (this.#tasks.size === 0 && !this.#isClosing) process.stderr.write(`Warning: ${error.message}\n`);
    for (const task of this.#tasks.values()) task.reject(error);
    this.#tasks.clear();
  }
}

function exitError(crash: unknown, exitCode: number): MillraceError {
  if (crash === undefined) {
    return new MillraceError(
      'callback',
      `A worker thread exited with code ${exitCode}. A callback must not call process.exit(): throw an error instead.`,
    );
  }
  if ((crash as { code?: unknown } | null)?.code === 'ERR_WORKER_OUT_OF_MEMORY') {
    return new ExhaustedError(
      'A worker thread ran out of memory.',
      'allow more with NODE_OPTIONS=--max-old-space-size=MB',
    );
  }
  return new MillraceError(
    'callback',
    `A worker thread crashed on an error that nothing caught: ${messageOf(crash)}. ` +
      'Await every promise that a callback starts, and handle errors in timers and event handlers.',
    { cause: crash },
  );
}
