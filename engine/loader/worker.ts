/** A worker thread: the compute function of a local run. */
import { parentPort } from 'node:worker_threads';
import { Compute } from '../compute/compute.ts';
import { toReport } from '../errors.ts';
import { connectorsOf } from '../plan/graph.ts';
import { bestEffort } from '../storage/best-effort.ts';
import { importPipeline } from './load.ts';
import { stderrLog } from '../local/log.ts';
import { openLocalPorts } from '../local/ports.ts';
import type { FromWorker, ToWorker, WorkerSetup } from './worker-messages.ts';

const post = (message: FromWorker) => parentPort!.postMessage(message);

// Node's own forwarding holds each write back until the last is acknowledged, and drops the rest when the thread ends.
for (const stream of ['stdout', 'stderr'] as const) {
  process[stream]._writev = (writes: { chunk: string | Uint8Array; encoding: BufferEncoding }[], done) => {
    for (const { chunk, encoding } of writes) {
      const bytes = typeof chunk === 'string' && encoding !== 'utf8' ? Buffer.from(chunk, encoding) : chunk;
      // A small Buffer is a view of a larger pool, all of which would be sent.
      post({ type: 'output', stream, chunk: typeof bytes === 'string' ? bytes : new Uint8Array(bytes) });
    }
    done();
  };
}

async function open({ bundle, dataDir }: WorkerSetup) {
  const pipeline = await importPipeline(bundle);
  const ports = await openLocalPorts({ dataDir, pipeline: pipeline.name, log: stderrLog });
  return { pipeline, ports, compute: new Compute(pipeline, ports) };
}

let opening: ReturnType<typeof open> | undefined;

async function runTask(id: number, request: string): Promise<void> {
  try {
    const { compute } = await opening!;
    const text = await compute.handle(request);
    post({ type: 'reply', id, text, isOutgrown: compute.host.blocks.isOutgrown });
  } catch (error) {
    post({ type: 'failure', id, error: toReport(error) });
  }
}

async function close(): Promise<void> {
  const opened = await opening?.catch(() => undefined);
  if (opened) {
    const { pipeline, ports } = opened;
    for (const [id, each] of connectorsOf(pipeline)) await bestEffort(ports, `close ${id}`, () => each.close?.());
    await ports.close();
  }
  post({ type: 'closed' });
}

parentPort!.on('message', (message: ToWorker) => {
  if (message.type === 'task') void runTask(message.id, message.request);
  else if (message.type === 'close') void close();
  // A failure is reported to each task.
  else (opening = open(message)).catch(() => {});
});
