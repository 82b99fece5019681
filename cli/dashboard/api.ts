/** What the dashboard reads from a pipeline. On AWS every read is billed, so none is repeated without need. */
import { runningEstimate } from '../../engine/cost/from-history.ts';
import { usageError } from '../../engine/errors.ts';
import { readDeadLetters } from '../../engine/inspect/dead-letters.ts';
import { stageGraph } from '../../engine/inspect/stage-graph.ts';
import { entryText, keysMeantBy } from '../../engine/inspect/state-text.ts';
import { getState } from '../../engine/inspect/state.ts';
import type { BatchInfo } from '../../engine/storage/records.ts';
import { statusOf } from '../inspect.ts';
import type { Target } from '../target.ts';
import type { Overview, Replies, Whereabouts } from './protocol.ts';

export type Api = { [Path in keyof Replies]: (query: URLSearchParams) => Promise<Replies[Path]> };

const SHOWN_LETTERS = 50;
const SHOWN_CHARACTERS = 2000;
const LOCAL_POLL_MS = 1000;
const DEPLOYED_POLL_MS = 5000;

export function dashboardApi(target: Target, whereabouts: Whereabouts): Api {
  const { pipeline, ports, dataDir } = target;
  const isDeployed = dataDir === undefined;
  const freshFor = isDeployed ? DEPLOYED_POLL_MS : LOCAL_POLL_MS;
  let known: BatchInfo[] = [];
  let latest: { at: number; overview: Promise<Overview> } | undefined;

  async function readOverview(): Promise<Overview> {
    const status = await statusOf(target, known);
    known = status.batches;
    return {
      whereabouts,
      status,
      cost: runningEstimate(pipeline, known, isDeployed ? 'aws' : 'this machine'),
      freshFor,
    };
  }

  return {
    '/api/overview'() {
      // Every open tab shares one reading.
      const now = ports.clock.now();
      if (!latest || Math.abs(now - latest.at) >= freshFor) latest = { at: now, overview: readOverview() };
      return latest.overview;
    },
    '/api/graph': async () => stageGraph(pipeline, ports.clock.now()),
    async '/api/dead-letters'() {
      const letters = await readDeadLetters(ports, SHOWN_LETTERS);
      return letters.map((letter) => ({ ...letter, error: abridged(letter.error), record: abridged(letter.record) }));
    },
    async '/api/state'(query) {
      const [id, key] = [query.get('id'), query.get('key')];
      if (id === null || key === null) throw usageError('Give an id and a key.');
      const entry = await getState(ports, id, keysMeantBy(key, pipeline.classes));
      return { entry: entry && entryText(entry) };
    },
  };
}

function abridged(text: string): string {
  return text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text;
}
