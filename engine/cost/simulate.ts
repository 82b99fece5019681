/** Runs a pipeline on sample input in a simulated deployment, and gives what its batches used. */
import { withWrite } from '../contract/sink.ts';
import type { OutputNode, Pipeline } from '../plan/graph.ts';
import type { StreamNode } from '../plan/stream-node.ts';
import type { ObjectStore } from '../storage/ports.ts';
import type { BatchInfo } from '../storage/records.ts';
import { CONTAINER_IDLE_MS, CONTAINER_LIFE_MS } from './assumptions.ts';
import { SimulatedDeployment } from './simulated-deployment.ts';
import { useArrivalTimes } from './event-times.ts';
import type { Feed, Sample } from './feed.ts';
import { Usage } from './prices.ts';

interface Simulation {
  staticFiles: ObjectStore | undefined;
  samples: ReadonlyMap<string, Sample>;
  rate: number;
  schedulerMemory: number;
  warmUp: number;
  measured: number;
}

/** Midnight UTC, at which windows of any usual slide begin. A real time takes as much room as any other. */
const START_TIME = Date.UTC(2027, 0, 1);

/** Callbacks know streams by identity, so the sources are changed in place, and put back afterwards. */
export async function withStandIns<T>(
  pipeline: Pipeline,
  feeds: Map<string, Feed>,
  runCallbacks: boolean,
  work: (simulated: Pipeline) => Promise<T>,
): Promise<T> {
  const specs = new Map<StreamNode, StreamNode['spec']>();
  for (const [stream, id] of pipeline.ids) {
    if (stream.spec.kind !== 'source') continue;
    specs.set(stream, stream.spec);
    stream.spec = { kind: 'source', source: feeds.get(id)!.source };
  }
  const sources = new Map([...feeds].map(([id, { source }]) => [id, source]));
  const outputs = runCallbacks ? pipeline.outputs : pipeline.outputs.map(withoutEffect);
  try {
    return await work({ ...pipeline, sources, outputs, listeners: [] });
  } finally {
    for (const [stream, spec] of specs) stream.spec = spec;
  }
}

function withoutEffect(output: OutputNode): OutputNode {
  const { spec } = output;
  if (spec.kind === 'sink' && !spec.sink.estimate)
    return { ...output, spec: { ...spec, sink: withWrite(spec.sink, () => {}) } };
  if (spec.kind === 'foreachRDD') return { ...output, spec: { ...spec, run() {} } };
  return spec.kind === 'foreachPartition' ? { ...output, spec: { ...spec, fn() {} } } : output;
}

export async function simulate(pipeline: Pipeline, feeds: Map<string, Feed>, simulation: Simulation) {
  const { samples, rate, staticFiles, schedulerMemory, warmUp, measured } = simulation;
  const { batchInterval } = pipeline;
  const start = Math.floor(START_TIME / batchInterval) * batchInterval;
  const isInput = (path: string) => [...feeds.values()].some((feed) => feed.isInput?.(path));
  const deployment = new SimulatedDeployment(pipeline, start, { isInput, staticFiles, schedulerMemory });
  const arrivals = [...samples].map(([id, sample]) => ({ feed: feeds.get(id)!, take: arriving(sample, rate, start) }));
  const [batches, usage] = [[] as BatchInfo[], new Usage()];
  let time = start;
  const restoreTimes = useArrivalTimes(pipeline, () => time);
  try {
    const run = async (batch: number, { isCold }: { isCold: boolean }) => {
      time = start + batch * batchInterval;
      for (const { feed, take } of arrivals) await feed.deliver?.(deployment, time - batchInterval, time, take);
      if (isCold) await deployment.stopContainers();
      return deployment.runBatch(time);
    };
    const isAlwaysCold = batchInterval >= CONTAINER_IDLE_MS;
    const coldShare = isAlwaysCold ? 0 : batchInterval / CONTAINER_LIFE_MS;
    for (let batch = 1; batch <= warmUp + measured; batch++) {
      const ran = await run(batch, { isCold: isAlwaysCold });
      if (batch <= warmUp) continue;
      batches.push(ran.info);
      usage.addAll(ran.usage, 1 - coldShare);
    }
    const stored = deployment.stored();
    if (!isAlwaysCold) usage.addAll((await run(warmUp + measured + 1, { isCold: true })).usage, measured * coldShare);
    return { batches, usage, stored };
  } finally {
    restoreTimes();
    await deployment.stopContainers();
  }
}

/** Each call gives the records that have arrived since the last. */
function arriving({ records }: Sample, rate: number, start: number): (time: number) => unknown[] {
  let taken = 0;
  return (time) => {
    const length = Math.floor((rate * (time - start)) / 1000) - taken;
    return Array.from({ length }, () => records[taken++ % records.length]);
  };
}
