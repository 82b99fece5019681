/** `millrace run`, from the moment the pipeline is bundled until it stops. */
import type { Bundle } from '../engine/loader/bundle.ts';
import { importPipeline } from '../engine/loader/load.ts';
import { startLocalRun } from '../engine/local/local-run.ts';
import { stderrLog as log } from '../engine/local/log.ts';
import type { WorkerPool } from '../engine/loader/worker-pool.ts';
import { awaitListeners } from '../engine/scheduler/listeners.ts';
import { ProgressReporter } from './progress.ts';
import { INTERRUPTED, onStopRequest } from './exit.ts';
import { dataDirOf } from './target.ts';

export async function runBundle(
  bundle: Bundle,
  workers: WorkerPool,
  options: { dataDir?: string; drain?: boolean; flush?: boolean },
): Promise<void> {
  const { drain, flush } = options;
  const pipeline = await importPipeline(bundle);
  const dataDir = dataDirOf(pipeline, options);
  let progress!: ProgressReporter;
  const { runner, scheduler, done } = await startLocalRun(pipeline, {
    dataDir,
    log,
    drain,
    flush,
    immediate: true,
    invoker(ports) {
      pipeline.listeners.push((progress = new ProgressReporter(pipeline, ports, process.stderr.isTTY)));
      return workers.setUp({ bundle, dataDir });
    },
  });

  let ending: 'drained' | 'stopped' | 'silent' = 'drained';
  onStopRequest(
    (reason) => {
      ending = reason === 'signal' ? 'stopped' : 'silent';
      if (reason === 'signal') log.info('Finishing the batch in hand. Press Ctrl-C again to abandon it.');
      runner.stop();
    },
    () => {
      ending = 'silent';
      log.info('Abandoning the batch in hand. Nothing is lost: the next run does it again.');
      process.exitCode = INTERRUPTED;
      runner.abandon();
    },
  );
  if (!drain) log.info(`Running "${pipeline.name}" with its data in ${dataDir}. Press Ctrl-C to stop.`);
  await done.finally(() => awaitListeners(scheduler.runtime));
  if (ending === 'drained') progress.drained(scheduler.committed!);
  else if (ending === 'stopped') progress.stopped();
}
