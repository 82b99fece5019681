/** A pipeline running on this machine, with its data directory locked. */
import type { Pipeline } from '../plan/graph.ts';
import { Runner, type RunOptions } from '../scheduler/runner.ts';
import { Scheduler } from '../scheduler/scheduler.ts';
import type { Invoker, Log, Ports } from '../storage/ports.ts';
import { lockDataDirectory } from './lock.ts';
import { openLocalPorts } from './ports.ts';

export const DEFAULT_DATA_DIR = '.millrace';
/** A task costs no request here, so less work is worth dividing than on Lambda. */
const TASK_BYTES = 256 * 1024;

export interface LocalRunOptions extends RunOptions {
  dataDir: string;
  log: Log;
  /** Called once the ports are open. */
  invoker(ports: Ports): Invoker & { close?(): Promise<void> };
}

export interface LocalRun {
  scheduler: Scheduler;
  runner: Runner;
  /** As the runner's, once the data directory is free again. */
  done: Promise<void>;
}

export async function startLocalRun(pipeline: Pipeline, options: LocalRunOptions): Promise<LocalRun> {
  const { dataDir, log } = options;
  const lock = await lockDataDirectory(dataDir, pipeline.name);
  const closers: (() => Promise<void> | undefined)[] = [() => lock.release()];
  const close = async () => {
    for (const closer of closers.toReversed()) await closer();
  };
  try {
    const ports = await openLocalPorts({ dataDir, pipeline: pipeline.name, log, defersBlobs: true });
    closers.push(() => ports.close());
    const invoker = options.invoker(ports);
    const scheduler = new Scheduler(pipeline, ports, invoker, { exclusive: true, taskBytes: TASK_BYTES });
    closers.push(
      () => invoker.close?.(),
      () => scheduler.close(),
    );
    await scheduler.open();
    await ports.recover();
    const runner = new Runner(scheduler, options);
    return { scheduler, runner, done: runner.done.finally(close) };
  } catch (error) {
    await close();
    throw error;
  }
}
