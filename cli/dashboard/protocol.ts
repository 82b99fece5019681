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

/** Where the pipeline that is shown keeps its data. */
export type Whereabouts = { dataDir: string } | { stack: string; region: string; isEmulated: boolean };

export interface Overview {
  whereabouts: Whereabouts;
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
