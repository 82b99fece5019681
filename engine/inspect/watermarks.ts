/** Where each event-time operator stands, and why it is no further. */
import type { Pipeline } from '../plan/graph.ts';
import type { StatefulSpec, StreamNode } from '../plan/stream-node.ts';
import { hasKeys } from '../state/shards.ts';
import type { HeldSource, Manifest, MarkStore, StateStore } from '../storage/records.ts';
import { formatDuration } from './units.ts';

export interface WatermarkStatus {
  /** The operator's. */
  id: string;
  /** All that is earlier is complete. Absent until there is such a time. */
  watermark?: number;
  /** How far that is behind the clock. A flush can put it ahead. */
  behind?: number;
  heldBy: Hold;
  /** Only windows have it. */
  openWindows?: number;
  /** Whether it has results that wait for the watermark. */
  hasPending: boolean;
  /** Since it began. */
  late: number;
}

/** `stream` is the id of the `withEventTime` with the least mark. */
export interface Hold {
  stream: string;
  cause: 'backlog' | 'silence' | 'delay';
  explanation: string;
}

/** The greatest time that a `Date` holds. */
const MAX_TIME = 8.64e15;

export function describeWatermarks({ ids }: Pipeline, { stores }: Manifest, now: number): WatermarkStatus[] {
  const markOf = (stream: StreamNode) => {
    const id = ids.get(stream)!;
    const store = stores.get(id);
    return { id, spec: stream.spec as StatefulSpec, store: store?.kind === 'mark' ? store : undefined };
  };
  return [...ids].flatMap(([{ spec }, id]): WatermarkStatus[] => {
    if (spec.kind !== 'stateful' || !spec.watermark) return [];
    const { marks, holds } = spec.watermark;
    const { progress, shards = [] } = (stores.get(id) ?? {}) as Partial<StateStore>;
    const { watermark = -Infinity, late = 0, open = 0 } = progress ?? {};
    const least = marks.map(markOf).reduce((a, b) => (rank(b.store) < rank(a.store) ? b : a));
    return [
      {
        id,
        ...(Math.abs(watermark) <= MAX_TIME && { watermark, behind: now - watermark }),
        heldBy: { stream: least.id, ...holdOf(least.id, least.spec.mark!, least.store) },
        ...(holds === 'windows' && { openWindows: open }),
        hasPending: holds !== 'nothing' && shards.some((shard) => hasKeys(shard) && shard.oldest < MAX_TIME),
        late,
      },
    ];
  });
}

function rank(store: MarkStore | undefined): number {
  return store?.mark ?? -Infinity;
}

function holdOf(id: string, settings: NonNullable<StatefulSpec['mark']>, store: MarkStore | undefined) {
  const { delay, idleAfter } = settings;
  const hold = (cause: Hold['cause'], explanation: string) => ({ cause, explanation });
  const [backlog] = [...(store?.held ?? [])].sort(([, a], [, b]) => a.upTo - b.upTo);
  if (backlog && (backlog[1].upTo < store!.greatest || backlog[1].upTo === -Infinity)) {
    return hold('backlog', `${id} waits for unread input in ${placeOf(...backlog)}.`);
  }
  const quietFor = store ? store.cutAt - store.activeAt : 0;
  const isEmpty = !store || store.greatest === -Infinity;
  if (!isEmpty && quietFor <= 0) return hold('delay', `${id} waits for its delay of ${formatDuration(delay)}.`);

  const silence = `${id} has had no record${isEmpty ? ' yet' : ` for ${formatDuration(quietFor)}`}`;
  if (idleAfter === undefined) return hold('silence', `${silence}. With idleAfter, it would follow the clock.`);
  return quietFor >= idleAfter
    ? hold('delay', `${silence}, and follows the clock, less its delay of ${formatDuration(delay)}.`)
    : hold('silence', `${silence}. It follows the clock after ${formatDuration(idleAfter)} (idleAfter).`);
}

function placeOf(source: string, { partitions = new Map<string, number>() }: HeldSource): string {
  const [slowest] = [...partitions].reduce((a, b) => (b[1] < a[1] ? b : a), ['', Infinity]);
  return slowest ? `${source} (${slowest})` : source;
}
