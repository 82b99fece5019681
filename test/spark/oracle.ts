// Runs described pipelines on real Spark Streaming. Needs a JDK and Maven.
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { spawnOracle } from '../../bench/spark/launch.mjs';
import { type Batch, comparable, type Pipeline } from './pipeline.ts';

export interface Answer {
  pipeline: Pipeline;
  /** What Spark gave, in comparable form. */
  batches: Batch[];
}

/** Runs all the pipelines in one JVM. */
export async function runOnSpark(pipelines: Pipeline[]): Promise<Answer[]> {
  const workDir = await mkdtemp(join(tmpdir(), 'millrace-spark-'));
  try {
    const java = spawnOracle(workDir);
    java.stdin.end(JSON.stringify(pipelines));
    const [output, [code]] = await Promise.all([text(java.stdout), once(java, 'close')]);
    if (code !== 0) throw new Error(`The Spark harness ended with code ${code}. Its errors are above.`);
    const batches: Batch[][] = JSON.parse(output);
    return pipelines.map((pipeline, i) => ({ pipeline, batches: comparable(pipeline, batches[i]!) }));
  } finally {
    await rm(workDir, { recursive: true, force: true });
  }
}
