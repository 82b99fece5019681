import { availableParallelism } from 'node:os';
import { WorkerPool } from '../../engine/local/worker-pool.ts';
import { onStopRequest } from '../exit.ts';

export interface RunOptions {
  dataDir?: string;
  workers?: number;
  drain?: boolean;
}

export async function run(file: string, options: RunOptions): Promise<void> {
  // Three things take time at the start, and go on together: the first worker, esbuild, and the engine's modules.
  const workers = new WorkerPool(options.workers ?? availableParallelism());
  const { bundlePipeline } = await import('../../engine/local/bundle.ts');
  const [bundle, { importPipeline }, { startLocalRun }, { stderrLog }, { dataDirOf }] = await Promise.all([
    bundlePipeline(file),
    import('../../engine/local/load.ts'),
    import('../../engine/local/local-run.ts'),
    import('../../engine/local/log.ts'),
    import('../target.ts'),
  ]);
  const pipeline = await importPipeline(bundle);
  const dataDir = dataDirOf(pipeline, options);
  const { runner, done } = await startLocalRun(pipeline, {
    dataDir,
    log: stderrLog,
    drain: options.drain,
    immediate: true,
    invoker: () => workers.setUp({ bundle, dataDir }),
  });
  onStopRequest(
    () => runner.stop(),
    () => runner.abandon(),
  );
  await done;
}
