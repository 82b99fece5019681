import { availableParallelism } from 'node:os';
import { WorkerPool } from '../../engine/local/worker-pool.ts';

export interface RunOptions {
  dataDir?: string;
  workers?: number;
  drain?: boolean;
}

export async function run(file: string, options: RunOptions): Promise<void> {
  // Three things take time at the start, and go on together: the first worker, esbuild, and the engine's modules.
  const workers = new WorkerPool(options.workers ?? availableParallelism());
  const { bundlePipeline } = await import('../../engine/local/bundle.ts');
  const [bundle, { runBundle }] = await Promise.all([bundlePipeline(file), import('../run-bundle.ts')]);
  await runBundle(bundle, workers, options);
}
