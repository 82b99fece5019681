/** What the dashboard's server answers, by path. */
import type { Estimate } from '../../engine/cost/prices.ts';
import type { StoredLetter } from '../../engine/inspect/dead-letters.ts';
import type { Status } from '../../engine/inspect/status.ts';
import type { StageGraph } from '../../engine/inspect/stage-graph.ts';

export interface Replies {
  '/api/overview': Overview;
  '/api/graph': StageGraph;
  '/api/dead-letters': StoredLetter[];
  /** Takes `id` and `key`. `entry` is `[key, value]` as JSON, and absent if the key has no state. */
  '/api/state': { entry?: string };
}

export interface Overview {
  status: Status;
  /** Absent until a batch has committed. */
  cost?: Estimate;
  /** How long nothing new will be read for, in ms. */
  freshFor: number;
}

/** With any status but 200. */
export interface Refusal {
  error: string;
}
