import { onTestFinished } from 'vitest';
import { type LocalPortsOptions, openLocalPorts } from '../../engine/local/ports.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

/** Local ports that are closed after the current test. */
export async function localPorts(options: Partial<LocalPortsOptions> = {}) {
  const dataDir = options.dataDir ?? temporaryFolder();
  const log = { info() {}, warn() {}, error() {} };
  const ports = await openLocalPorts({ pipeline: 'test', log, ...options, dataDir });
  onTestFinished(() => ports.close());
  return { ...ports, dataDir, queue: (sourceId: string) => ports.queue(sourceId) };
}
