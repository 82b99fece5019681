import { rmSync } from 'node:fs';
import { usageError } from '../../engine/errors.ts';
import { findPipelineFile } from '../../engine/loader/bundle.ts';
import { stderrLog as log } from '../../engine/local/log.ts';
import { createNamedBuckets } from '../emulator/buckets.ts';
import { findCdk } from '../emulator/cdk.ts';
import { rulesStackOf, scheduleWithRules, startClock } from '../emulator/clock.ts';
import { deployPipeline } from '../emulator/deploy.ts';
import { checkEndpoint, DEFAULT_ENDPOINT, pointAtEmulator } from '../emulator/environment.ts';
import { guide } from '../emulator/guide.ts';
import { probe } from '../emulator/health.ts';
import { type EmulatorChoice, findOrStartEmulator, stopEmulator } from '../emulator/lifecycle.ts';
import { fileKey, PROJECT_RECORD, type ProjectRecord, readRecord, writeRecord } from '../emulator/records.ts';
import { deleteStack, resourcesOf } from '../emulator/stacks.ts';
import { onTarget } from '../inspect.ts';

export interface EmulateOptions {
  endpoint?: string;
  use?: EmulatorChoice;
  stack?: string;
  stop?: boolean;
}

export async function emulate(file: string | undefined, options: EmulateOptions): Promise<void> {
  const last = readRecord<ProjectRecord>(PROJECT_RECORD);
  const endpoint = checkEndpoint(options.endpoint ?? last?.endpoint ?? DEFAULT_ENDPOINT);
  const record = last?.endpoint === endpoint ? last : undefined;
  if (options.stop) return stop(endpoint, record);
  if (file === undefined) throw usageError('Name the pipeline to deploy, as in `millrace emulate pipeline.ts`.');
  findPipelineFile(file);
  const cdk = findCdk();

  const { name } = await findOrStartEmulator(endpoint, options.use);
  const stacks = record?.stacks ?? {};
  // Before the deploy too, so that --stop finds the emulator after one that has failed.
  writeRecord(PROJECT_RECORD, { endpoint, stacks });
  const deployed = await deployPipeline({ file, stack: options.stack, endpoint, cdk });
  writeRecord(PROJECT_RECORD, { endpoint, stacks: { ...stacks, [fileKey(file)]: deployed } });

  const { stack, region } = deployed;
  await onTarget(file, { stack }, 'read', async (target) => {
    await createNamedBuckets(target);
    if (name === 'LocalStack') await scheduleWithRules(deployed);
    await startClock(stack);
    const logGroups = await resourcesOf(stack, 'AWS::Logs::LogGroup', /SchedulerLogs[\dA-F]{8}$/);
    const headline = `"${target.pipeline.name}" is deployed on ${name} at ${endpoint}, as the stack ${stack} in ${region}.`;
    process.stdout.write(`\n${headline}\n\n${guide(file, target, logGroups, options.stack)}\n`);
  });
}

async function stop(endpoint: string, record: ProjectRecord | undefined): Promise<void> {
  const stopped = await stopEmulator(endpoint);
  const health = stopped ? 'nothing' : await probe(endpoint);
  if (typeof health === 'string') {
    log.info(stopped ? `Stopped ${stopped}, and discarded all that it held.` : `No emulator runs at ${endpoint}.`);
  } else {
    for (const deployed of Object.values(record?.stacks ?? {})) {
      pointAtEmulator(endpoint, deployed);
      for (const stack of [rulesStackOf(deployed.stack), deployed.stack]) await deleteStack(stack);
      log.info(`Deleted the stack ${deployed.stack}.`);
    }
    log.info(`${health.name} at ${endpoint} is left running, since Millrace did not start it.`);
  }
  if (record) rmSync(PROJECT_RECORD);
}
