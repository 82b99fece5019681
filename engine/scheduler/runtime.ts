import type { Pipeline } from '../plan/graph.ts';
import type { BlockCache } from '../state/block-cache.ts';
import { DEFAULT_LIMITS, type StoreLimits } from '../state/limits.ts';
import type { Invoker, Ports } from '../storage/ports.ts';
import type { WarmCache } from '../storage/warm-cache.ts';

export interface Tuning {
  /** Something outside, such as a lock, ensures that no other scheduler is alive, so no lease is waited for. */
  exclusive: boolean;
  /** How long a dead scheduler holds the others up. A live one renews its lease. */
  leaseDuration: number;
  /** A batch with less work than this is one task. With 0, every stage fans out as far as it can. */
  taskBytes: number;
  /** The pause before a task's second try. Later pauses are longer. */
  retryDelay: number;
  /** Off in a test whose records' times have nothing to do with its clock. */
  hasRealClock: boolean;
  /** For the sources' memory. */
  limits: StoreLimits;
}

export const DEFAULT_TUNING: Tuning = {
  exclusive: false,
  leaseDuration: 30_000,
  taskBytes: 1024 * 1024,
  retryDelay: 50,
  hasRealClock: true,
  limits: { ...DEFAULT_LIMITS, cacheBytes: 32 * 1024 * 1024 },
};

/** What lasts as long as a scheduler's process. */
export interface Runtime {
  pipeline: Pipeline;
  ports: Ports;
  invoker: Invoker;
  tuning: Tuning;
  cache: WarmCache;
  blocks: BlockCache;
}

export interface TickOptions {
  /** Ignore the clock and rate control: run a batch now if any input waits. */
  drain?: boolean;
  /** If no input waits, event-time operators let out all that they hold. */
  flush?: boolean;
  /** No task or batch is begun after this time. The next tick goes on from the work that is done. */
  deadline?: number;
  /** Once aborted, no further batch is begun. */
  stop?: AbortSignal;
  /** Once aborted, the batch in hand is left open, without waiting for its tasks. */
  abandon?: AbortSignal;
}

/** Never less than 0, though the clock may have been set back. */
export function since(clock: Ports['clock'], start: number): number {
  return Math.max(0, clock.now() - start);
}
