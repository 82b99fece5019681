import type { ErrorReport } from '../errors.ts';
import type { Bundle } from './bundle.ts';

export interface WorkerSetup {
  bundle: Bundle;
  dataDir: string;
}

export type ToWorker =
  | ({ type: 'setup' } & WorkerSetup)
  | { type: 'task'; id: number; request: string }
  | { type: 'close' };

/** Output shares the channel with replies, so all that a task printed arrives before its reply. */
export type FromWorker =
  | { type: 'reply'; id: number; text: string; isOutgrown: boolean }
  | { type: 'failure'; id: number; error: ErrorReport }
  | { type: 'output'; stream: 'stdout' | 'stderr'; chunk: string | Uint8Array }
  | { type: 'closed' };
