/** The pipeline that a command looks at, and the ports that reach its data. Declare the options with `withTarget`. */
import { type Bundle, bundlePipeline } from '../engine/loader/bundle.ts';
import { importPipeline } from '../engine/loader/load.ts';
import { DEFAULT_DATA_DIR } from '../engine/local/local-run.ts';
import { stderrLog } from '../engine/local/log.ts';
import { openLocalPorts } from '../engine/local/ports.ts';
import type { Pipeline } from '../engine/plan/graph.ts';
import type { Ports } from '../engine/storage/ports.ts';
import type { TargetOptions } from './options.ts';

export interface Target {
  pipeline: Pipeline;
  ports: Ports;
  /** Absent for a deployed pipeline. */
  dataDir?: string;
  close: () => Promise<void>;
}

export function dataDirOf(pipeline: Pipeline, { dataDir }: TargetOptions): string {
  return dataDir ?? pipeline.dataDir ?? DEFAULT_DATA_DIR;
}

/** It takes no lock, so it works while the pipeline runs. To `read` a local pipeline creates nothing. */
export async function openTarget(file: string, options: TargetOptions, access: 'read' | 'write'): Promise<Target> {
  const bundle = await bundlePipeline(file);
  if (options.stack !== undefined || options.table !== undefined) return openDeployed(bundle, options);
  const pipeline = await importPipeline(bundle);
  const dataDir = dataDirOf(pipeline, options);
  const ports = await openLocalPorts({ dataDir, pipeline: pipeline.name, log: stderrLog, readOnly: access === 'read' });
  return { pipeline, ports, dataDir, close: ports.close };
}

async function openDeployed(bundle: Bundle, options: TargetOptions): Promise<Target> {
  const [{ loadDeployed }, { awsPorts }] = await Promise.all([
    import('./deployed-pipeline.ts'),
    import('../engine/aws/ports.ts'),
  ]);
  const { pipeline, deployment } = await (options.stack === undefined
    ? loadRetained(bundle, options)
    : loadDeployed(bundle, options.stack));
  const ports = awsPorts({ ...deployment, log: stderrLog });
  return { pipeline, ports, close: async () => {} };
}

async function loadRetained(bundle: Bundle, { table, bucket }: TargetOptions) {
  const pipeline = await importPipeline(bundle);
  const queueUrls = new Map<string, string>();
  return { pipeline, deployment: { pipeline: pipeline.name, tableName: table!, bucket: bucket!, queueUrls } };
}
