/** The real scheduler and compute, on metered ports in memory. */
import { FAN_OUT } from '../aws/defaults.ts';
import { MAX_PAYLOAD_BYTES } from '../aws/limits.ts';
import { Compute } from '../compute/compute.ts';
import type { Pipeline } from '../plan/graph.ts';
import { Scheduler, type TickResult } from '../scheduler/scheduler.ts';
import { blobFolder } from '../storage/names.ts';
import type { ObjectStore, Ports } from '../storage/ports.ts';
import type { BatchInfo } from '../storage/records.ts';
import { type MemoryPorts, memoryPorts } from '../testing/memory-ports.ts';
import { BYTES_PER_MS, COLD_START_CPU_MS, LATENCY_MS, MB_PER_CORE, REQUEST_CPU_MS } from './assumptions.ts';
import { type Meter, meteredPorts } from './meter.ts';
import { Usage } from './prices.ts';
import { SimulatedQueue } from './simulated-queue.ts';
import { ProcessorTime, RequestClock } from './simulated-time.ts';
import { withMeteredSink } from './sinks.ts';

export const BUCKET = 'bucket';

export interface DeploymentOptions {
  /** In MB. */
  schedulerMemory: number;
  /** Whether a path is one that the sample is fed to. */
  isInput: (path: string) => boolean;
  /** Where any other file that the pipeline reads is found. */
  staticFiles: ObjectStore | undefined;
}

export class SimulatedDeployment {
  /** What is written here is not billed. */
  readonly memory: Omit<MemoryPorts, 'queue'> & Pick<Ports, 'queue'>;
  readonly meter: Meter;
  readonly #clock: RequestClock;
  readonly #pipeline: Pipeline;
  readonly #objects: ObjectStore;
  readonly #isInput: DeploymentOptions['isInput'];
  readonly #shareOfCore: number;
  #scheduler: Scheduler | undefined;
  /** Lambda has no affinity, so a task gets the one that has rested longest, whose caches are furthest behind. */
  #idleComputes: Compute[] = [];
  #processor = new ProcessorTime();

  constructor(declared: Pipeline, startTime: number, { isInput, staticFiles, schedulerMemory }: DeploymentOptions) {
    const clock = (this.#clock = new RequestClock(startTime));
    const queues = new Map([...declared.sources.keys()].map((id) => [id, new SimulatedQueue()]));
    const memory = (this.memory = { ...memoryPorts(clock), queue: (sourceId: string) => queues.get(sourceId)! });
    this.#shareOfCore = Math.min(1, schedulerMemory / MB_PER_CORE);
    this.#isInput = isInput;
    this.meter = { usage: new Usage(), wait: (ms, requests = 1) => clock.request(ms + requests * REQUEST_CPU_MS) };
    this.#pipeline = { ...declared, outputs: declared.outputs.map((output) => withMeteredSink(output, this.meter)) };
    const isSimulated = (path: string) => path.startsWith(memory.storageRoot) || isInput(path);
    this.#objects = staticFiles ? readingThrough(memory.objects, staticFiles, isSimulated) : memory.objects;
  }

  /** Runs the batch of `time`, and gives what was used for it since the last call. */
  async runBatch(time: number): Promise<{ info: BatchInfo; usage: Usage }> {
    const { usage } = this.meter;
    this.#clock.advanceTo(time);
    const processor = (this.#processor = new ProcessorTime());
    const { batches } = await this.#clock.run(this.#tick());
    processor.settle();
    const ownWork = processor.scheduler / this.#shareOfCore;
    usage.add('schedulerMs', Math.ceil(this.#clock.now() - time + processor.awaited + ownWork));
    usage.add('computeMs', processor.tasks);
    usage.add('objectBytes', this.#removeOutputs());
    return { info: batches.at(-1)!, usage: usage.take() };
  }

  /** What the engine holds now. */
  stored(): Usage {
    const { table, objects } = this.memory;
    const usage = new Usage();
    for (const space of table.spaces.values())
      for (const { value } of space.values()) usage.add('itemBytes', value.length);
    for (const [path, { bytes }] of objects.objects) if (!this.#isInput(path)) usage.add('objectBytes', bytes.length);
    return usage;
  }

  /** Ends every container, so that the next batch is cold. */
  async stopContainers(): Promise<void> {
    await this.#scheduler?.close();
    this.#scheduler = undefined;
    this.#idleComputes = [];
  }

  async #tick(): Promise<TickResult> {
    if (!this.#scheduler) {
      const { ports, meter } = await this.#startContainer(this.#shareOfCore);
      const invoke = (request: string) => this.#invoke(request, meter);
      const invoker = { concurrency: FAN_OUT, maxPayloadBytes: MAX_PAYLOAD_BYTES, invoke };
      this.#scheduler = new Scheduler(this.#pipeline, ports, invoker);
    }
    return this.#scheduler.tick();
  }

  async #startContainer(shareOfCore: number): Promise<{ ports: Ports; meter: Meter }> {
    const clock = this.#clock;
    await clock.request(COLD_START_CPU_MS / shareOfCore);
    let busyUntil = 0;
    const wait = (ms: number, requests = 1) => {
      if (requests === 0) return clock.request(ms);
      busyUntil = Math.max(busyUntil, clock.now()) + (requests * REQUEST_CPU_MS) / shareOfCore;
      return clock.request(busyUntil - clock.now() + ms);
    };
    const meter = { usage: this.meter.usage, wait };
    const metered = meteredPorts({ ...this.memory, objects: this.#objects }, this.#pipeline.name, meter);
    const bucketEvents = (id: string, prefix: string) => ({ queue: metered.queue(id), bucket: BUCKET, prefix });
    return { ports: { ...metered, bucketEvents }, meter };
  }

  async #invoke(request: string, caller: Meter): Promise<string> {
    const { usage } = this.meter;
    await caller.wait(LATENCY_MS.invoke + request.length / BYTES_PER_MS);
    const startedAt = this.#clock.now();
    const compute = this.#idleComputes.shift() ?? new Compute(this.#pipeline, (await this.#startContainer(1)).ports);
    this.#processor.settle(+1);
    const reply = await compute.handle(request).finally(() => this.#processor.settle(-1));
    this.#idleComputes.push(compute);
    usage.add('invocations');
    usage.add('computeMs', Math.ceil(this.#clock.now() - startedAt));
    await this.#clock.request(reply.length / BYTES_PER_MS);
    return reply;
  }

  /** Gives their size. They would only fill the memory. */
  #removeOutputs(): number {
    const { objects } = this.memory.objects;
    let size = 0;
    for (const [path, { bytes }] of objects) {
      if (path.startsWith(blobFolder(this.memory)) || this.#isInput(path)) continue;
      size += bytes.length;
      objects.delete(path);
    }
    return size;
  }
}

/** Every write stays in `simulated`. */
function readingThrough(
  simulated: ObjectStore,
  real: ObjectStore,
  isSimulated: (path: string) => boolean,
): ObjectStore {
  const storeOf = (path: string) => (isSimulated(path) ? simulated : real);
  return {
    read: (path, range) => storeOf(path).read(path, range),
    stat: (path) => storeOf(path).stat(path),
    list: (folder, options) => storeOf(folder).list(folder, options),
    put: (path, bytes, options) => simulated.put(path, bytes, options),
    create: (path, options) => simulated.create(path, options),
    copy: (from, to, options) => simulated.copy(from, to, options),
    resolve: (path) => simulated.resolve(path),
    delete: (paths) => simulated.delete(paths),
  };
}
