/** The scheduler's own part in a batch of many tasks. The tasks are real, run one at a time, and their time is left out. */
import { equal } from 'node:assert';
import { sourceStream } from '../engine/api/sources.ts';
import { Compute } from '../engine/compute/compute.ts';
import { StreamingContext } from '../engine/index.ts';
import { Scheduler } from '../engine/scheduler/scheduler.ts';
import { ManualClock } from '../engine/testing/manual-clock.ts';
import { memoryPorts } from '../engine/testing/memory-ports.ts';
import { scriptedSource } from '../engine/testing/scripted-source.ts';
import { atMost, figure, table } from './report.ts';

const LAMBDA_PAYLOAD_BYTES = 6_000_000;
const KEYS_PER_TASK = 2000;

async function batchOf(tasks: number): Promise<string[]> {
  const clock = new ManualClock(1000);
  const ports = memoryPorts(clock);
  const ssc = new StreamingContext({ name: 'bench', batchInterval: 1000, partitions: tasks });
  let counted = 0;
  sourceStream(ssc.graph, scriptedSource([Array.from({ length: tasks }, (_, task) => task)]), undefined)
    .flatMap((task) => Array.from({ length: KEYS_PER_TASK }, (_, i) => [`key-${(task * 997 + i) % 100_000}`, 1]))
    .reduceByKey((a, b) => a + b)
    .updateStateByKey(([n = 0], total: number = 0) => total + n)
    .foreachPartition((totals) => totals.forEach(([, total]) => (counted += total)));

  const pipeline = ssc.graph.seal();
  const compute = new Compute(pipeline, ports);
  const shuffleObjects = new Map<string, number>();
  let [computeMs, largestPayload, stage] = [0, 0, ''];
  const put = ports.objects.put.bind(ports.objects);
  ports.objects.put = (path: string, bytes: Uint8Array, options?: { scratch?: boolean }) => {
    if (options?.scratch) shuffleObjects.set(stage, (shuffleObjects.get(stage) ?? 0) + 1);
    return put(path, bytes);
  };
  let turn: Promise<unknown> = Promise.resolve();
  const invoke = (request: string) => {
    const reply = turn.then(async () => {
      await new Promise(setImmediate);
      const started = performance.now();
      stage = /"stage":\d+/.exec(request)![0];
      const text = await compute.handle(request);
      computeMs += performance.now() - started;
      largestPayload = Math.max(largestPayload, request.length, text.length);
      return text;
    });
    return (turn = reply);
  };

  const invoker = { concurrency: tasks, maxPayloadBytes: LAMBDA_PAYLOAD_BYTES, invoke };
  const started = performance.now();
  const { batches } = await new Scheduler(pipeline, ports, invoker, { taskBytes: 0 }).tick();
  const schedulerMs = performance.now() - started - computeMs;
  equal(counted, tasks * KEYS_PER_TASK);
  return [
    figure(tasks),
    figure(batches[0]!.taskCount),
    figure(schedulerMs, 'ms'),
    figure(largestPayload / 1000, 'KB'),
    atMost(Math.max(0, ...shuffleObjects.values()), tasks, ''),
  ];
}

export async function fanOut(): Promise<void> {
  const rows = [];
  for (const tasks of [10, 100, 1000]) rows.push(await batchOf(tasks));
  const header = ['Tasks a stage', 'Tasks in all', "Scheduler's own time", 'Largest payload', 'Objects a shuffle'];
  table('The scheduler, with three stages', header, rows);
}
