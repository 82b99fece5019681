/** The scheduler function: what a tick does. The batch itself is in batch.ts. */
import { isDeepStrictEqual } from 'node:util';
import { type Source, sourceContext } from '../contract/source.ts';
import { isTransient, messageOf, toReport, usageError } from '../errors.ts';
import { conflictsWith } from '../plan/compatibility.ts';
import { type DueBatch, latestTime, nextBatch } from '../plan/due.ts';
import { connectorsOf, eventSlides, type Pipeline, whenAllDue } from '../plan/graph.ts';
import { BlockCache } from '../state/block-cache.ts';
import { withClasses } from '../storage/classes.ts';
import { checkNeverRan, readControl, readHead, type TaggedHead } from '../storage/head.ts';
import type { Invoker, Ports } from '../storage/ports.ts';
import type { BatchInfo, Head, Manifest } from '../storage/records.ts';
import { WarmCache } from '../storage/warm-cache.ts';
import { runBatch } from './batch.ts';
import { clean } from './clean.ts';
import { AbandonedError } from './invoke.ts';
import { isLeased, LeaseLostError } from './lease.ts';
import { Ledger, type OpenContents, readContents } from './ledger.ts';
import { finishPublishing } from './outputs.ts';
import { checkOutputs } from './check-outputs.ts';
import { reportFinished } from './report.ts';
import { bestEffort } from '../storage/best-effort.ts';
import { notify } from './listeners.ts';
import { DEFAULT_TUNING, type Runtime, type TickOptions, type Tuning } from './runtime.ts';

/**
 * - `current`: every batch that is due has committed.
 * - `drained`: a drain found no input.
 * - `unfinished`: the tick was stopped or ran out of time, and the next goes on.
 * - `busy`: another scheduler has the lease.
 * - `halted`: the batch keeps failing, and was tried a moment ago.
 */
export type TickStatus = 'current' | 'drained' | 'unfinished' | 'busy' | 'paused' | 'halted';

export interface TickResult {
  status: TickStatus;
  batches: BatchInfo[];
}

interface Committed {
  head: Head;
  manifest: Manifest;
}

/** A batch that has failed this often is tried only once in a while, until the code changes. */
const HALTED_AFTER_TRIES = 3;
const HALTED_RETRY_MS = 60_000;
/** A source that keeps asking to be cut again waits for the next tick. */
const MAX_CUTS_WITHOUT_COMMIT = 10;

export class Scheduler {
  readonly runtime: Runtime;
  /** By source id. One that fails is taken out, so that it alone is opened again. */
  readonly #openings = new Map<string, Promise<void>>();
  #found: Committed | undefined;
  #ledger: Ledger | undefined;

  constructor(pipeline: Pipeline, ports: Ports, invoker: Invoker, tuning: Partial<Tuning> = {}) {
    this.runtime = {
      pipeline,
      ports,
      invoker,
      tuning: { ...DEFAULT_TUNING, ...tuning },
      cache: new WarmCache(),
      blocks: new BlockCache((tuning.limits ?? DEFAULT_TUNING.limits).cacheBytes),
    };
  }

  /** The last commit that this process knows of. */
  get committed(): Committed | undefined {
    return this.#ledger ? { head: this.#ledger.head, manifest: this.#ledger.contents.manifest } : this.#found;
  }

  /** Checks the code against what is stored, and readies the sources. A tick does both too; this does them early. */
  async open(): Promise<void> {
    const { head } = await readHead(this.runtime.ports);
    const { manifest } = await readContents(this.runtime, head);
    this.#check(manifest);
    this.#found = { head, manifest };
    await this.#openSources().catch((error: unknown) => {
      if (!isTransient(error)) throw error;
      // The first tick opens it again, and is retried like any other.
      this.runtime.ports.log.warn(`${messageOf(error)} Trying again.`);
    });
  }

  /** Runs the batches that are due. It is safe to call at any time, from any number of processes. */
  async tick(options: TickOptions = {}): Promise<TickResult> {
    const { pipeline, ports } = this.runtime;
    const batches: BatchInfo[] = [];

    // 1. Tick. It is only a hint: what is due follows from the clock and the head.
    const [seen, { paused }] = await Promise.all([readHead(ports), readControl(ports)]);
    const due = latestTime(seen.head, pipeline.batchInterval, ports.clock.now(), options);
    const latest = options.flush ? whenAllDue(eventSlides(pipeline), due) : due;
    const reasonToSkip = paused ? 'paused' : this.#reasonToSkip(seen.head, latest);
    if (reasonToSkip) return { status: reasonToSkip, batches };

    // 2. Lease. Every later write to the head is conditional on it.
    let ledger: Ledger | undefined;
    try {
      ledger = this.#ledger = await this.#takeLease(seen);
      const afterFailure = [seen.head.leasedUntil, seen.head.failure, seen.head.plan].some(
        (mark) => mark !== undefined,
      );
      const status = await this.#runDue(ledger, latest, { ...options, afterFailure }, batches);
      if (ledger.lease.isHeld)
        await ledger.write(status === 'drained' ? { failure: undefined } : {}, { release: true });
      return { status, batches };
    } catch (error) {
      if (error instanceof LeaseLostError) return { status: 'busy', batches };
      if (!ledger) throw error;
      return { status: await this.#giveUp(ledger, error, latest), batches };
    } finally {
      ledger?.lease.end();
    }
  }

  async close(): Promise<void> {
    const { pipeline, ports } = this.runtime;
    this.#openings.clear();
    for (const [id, each] of connectorsOf(pipeline)) await bestEffort(ports, `close ${id}`, () => each.close?.());
  }

  #reasonToSkip(head: Head, latest: number): TickStatus | undefined {
    const { pipeline, ports, tuning } = this.runtime;
    if (!head.plan && !head.unpublished && head.time !== undefined && head.time >= latest) return 'current';
    if (tuning.exclusive) return undefined;
    const { failure } = head;
    const now = ports.clock.now();
    if (isLeased(head, now, tuning.leaseDuration)) return 'busy';
    const keepsFailing = failure?.fingerprint === pipeline.fingerprint && failure.attempts >= HALTED_AFTER_TRIES;
    return keepsFailing && failure.error.kind !== 'transient' && Math.abs(now - failure.at) < HALTED_RETRY_MS
      ? 'halted'
      : undefined;
  }

  async #takeLease(seen: TaggedHead): Promise<Ledger> {
    const contents = await this.#readContents(seen).catch(async (error: unknown) => {
      // If the head has moved on, what it pointed at was cleaned away, not lost.
      throw (await readHead(this.runtime.ports)).tag === seen.tag ? error : new LeaseLostError();
    });
    this.#check(contents.manifest);
    return Ledger.take(this.runtime, seen, contents, this.runtime.tuning.leaseDuration);
  }

  async #readContents({ head, tag }: TaggedHead): Promise<OpenContents> {
    if (tag === undefined) await checkNeverRan(this.runtime.ports);
    return readContents(this.runtime, head);
  }

  #check(manifest: Manifest): void {
    checkOutputs(this.runtime);
    const conflicts = conflictsWith(this.runtime.pipeline, manifest);
    if (conflicts.length === 0) return;
    const heading = `This version of "${this.runtime.pipeline.name}" does not fit its stored data, so nothing was changed.`;
    throw usageError([heading, ...conflicts].join('\n- '));
  }

  async #openSources(): Promise<void> {
    const { pipeline, ports } = this.runtime;
    const open = async (id: string, source: Source) => source.open?.(sourceContext(id, ports));
    for (const [id, source] of pipeline.sources) {
      if (this.#openings.has(id)) continue;
      const opening = open(id, source);
      this.#openings.set(id, opening);
      opening.catch(() => this.#openings.delete(id));
    }
    await Promise.all(this.#openings.values());
  }

  async #runDue(
    ledger: Ledger,
    latest: number,
    options: TickOptions & { afterFailure: boolean },
    batches: BatchInfo[],
  ): Promise<TickStatus> {
    const { runtime } = this;
    const { shapes, batchInterval } = runtime.pipeline;
    const { manifest } = ledger.contents;
    if (manifest.batchInterval !== batchInterval || !isDeepStrictEqual(manifest.shapes, shapes)) {
      // Before the first commit, only `tick` can tell how long the first batch has been due.
      const { time, tick = time === undefined ? latest - batchInterval : undefined } = ledger.head;
      await ledger.write({ manifest: { ...manifest, batchInterval, shapes }, tick });
    }
    if (ledger.contents.unpublished) {
      if (!(await finishPublishing(runtime, ledger, { ...options, release: false }))) return 'unfinished';
      // The tick that committed the batch never got as far as this.
      await clean(runtime.ports, ledger, { blobs: [], afterFailure: true });
      await reportFinished(runtime, ledger.head.batch);
    }
    await this.#openSources();

    for (let cuts = 0; cuts < MAX_CUTS_WITHOUT_COMMIT; cuts++) {
      const due = this.#nextBatch(ledger, latest);
      if (!due) return 'current';
      const isLate = batches.length > 0 && runtime.ports.clock.now() >= (options.deadline ?? Infinity);
      if (isLate || options.stop?.aborted) break;

      const afterFailure = options.afterFailure && batches.length === 0;
      const request = { ...options, ...due, isLast: due.time >= latest, afterFailure };
      const outcome = await withClasses(runtime.pipeline.classes, () => runBatch(runtime, ledger, request));
      if (outcome === 'drained') return 'drained';
      if (outcome === 'out-of-time') break;
      if (outcome === 'again') continue;
      batches.push(outcome);
      cuts = 0;
    }
    return 'unfinished';
  }

  #nextBatch({ head, contents: { plan, manifest } }: Ledger, latest: number): DueBatch | undefined {
    const { pipeline } = this.runtime;
    if (!plan) return nextBatch(pipeline, head, manifest, latest);
    // The interval may have been changed with the batch open.
    return {
      time: Math.ceil(plan.time / pipeline.batchInterval) * pipeline.batchInterval,
      takesInput: plan.takesInput,
    };
  }

  /** Releases the lease with a note of the error, and throws the error if it is real. */
  async #giveUp(ledger: Ledger, error: unknown, latest: number): Promise<TickStatus> {
    const { pipeline, ports } = this.runtime;
    if (error instanceof AbandonedError) {
      await bestEffort(ports, 'release the lease', () => ledger.write({}, { release: true }));
      return 'unfinished';
    }

    const { fingerprint } = pipeline;
    const earlier = ledger.head.failure;
    const attempts = (earlier?.fingerprint === fingerprint ? earlier.attempts : 0) + 1;
    const failure = { at: ports.clock.now(), attempts, fingerprint, error: toReport(error) };
    let reported = error;
    try {
      await ledger.write({ failure }, { release: true });
    } catch (refusal) {
      // A successor cleans up behind itself, so data is known to be lost only if the lease was still ours.
      if (refusal instanceof LeaseLostError) return 'busy';
      const looksLost = failure.error.kind === 'storage' || failure.error.kind === 'input';
      if (looksLost && isTransient(refusal)) reported = refusal;
      ports.log.warn(`Could not release the lease: ${messageOf(refusal)}`);
    }
    notify(this.runtime, 'onBatchFailed', {
      time: ledger.contents.plan?.time ?? (ledger.contents.unpublished ? ledger.head.time! : latest),
      error: reported instanceof Error ? reported : new Error(failure.error.message),
    });
    throw reported;
  }
}
