import { existsSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { usageError } from '../../engine/errors.ts';
import { packageFolder } from '../../engine/loader/this-package.ts';
import { dashboardApi } from '../dashboard/api.ts';
import type { Whereabouts } from '../dashboard/protocol.ts';
import { startDashboard } from '../dashboard/server.ts';
import { onStopRequest } from '../exit.ts';
import { onTarget } from '../inspect.ts';
import type { TargetOptions } from '../options.ts';
import type { Target } from '../target.ts';

export interface UiOptions extends TargetOptions {
  port: number;
}

export function ui(file: string, options: UiOptions): Promise<void> {
  const assetFolder = join(packageFolder, 'dist', 'dashboard');
  if (!existsSync(assetFolder)) throw usageError('The dashboard has not been built. Run `npm run build` in Millrace.');
  return onTarget(file, options, 'read', async (target) => {
    const api = dashboardApi(target, await whereaboutsOf(target, options));
    const dashboard = await startDashboard(api, { port: options.port, assetFolder });
    const stopped = new Promise((stop) => onStopRequest(stop));
    process.stdout.write(`The dashboard of "${target.pipeline.name}" is at ${dashboard.url}\n`);
    await stopped;
    await dashboard.close();
  });
}

async function whereaboutsOf({ dataDir }: Target, { stack, emulator = false }: UiOptions): Promise<Whereabouts> {
  if (dataDir !== undefined) return { dataDir: resolve(dataDir) };
  const { awsClients } = await import('../../engine/aws/clients.ts');
  // As the SDK finds it, which may be in a profile.
  return { stack: stack!, region: await awsClients().dynamodb().config.region(), isEmulated: emulator };
}
