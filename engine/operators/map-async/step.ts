/**
 * `mapAsync` within a synchronous stage. A push only queues the record. Results go on in order when the stage pauses,
 * and the pause lasts until the queue is short, which holds the source back.
 */
import { setMaxListeners } from 'node:events';
import type { Job } from '../../compute/job.ts';
import { operatorStep } from '../../compute/stateful.ts';
import { messageOf, MillraceError } from '../../errors.ts';
import type { Consumer, Step } from '../../plan/dataset.ts';
import { type CallSettings, CallTimeoutError, type Outcome, Service } from './service.ts';

const LABEL = 'mapAsync';
/** Calls go this many times `concurrency` past the oldest record, so that one slow call does not idle the rest. */
const LOOK_AHEAD = 16;
/** If no record has ever passed, this many failures are more likely the service's than their own. */
const MAX_UNEXPLAINED_FAILURES = 3;

/** A record, with what the job knew of it when it was pushed. */
interface QueuedRecord extends Pick<Job, 'eventTime' | 'lane'> {
  record: unknown;
  position: string | undefined;
  outcome?: Outcome;
}

export function mapAsyncStep(settings: CallSettings, concurrency: number): Step {
  const service = new Service(settings);
  return operatorStep(LABEL, (next, job) => new CallQueue(service, concurrency, next, job));
}

class CallQueue implements Consumer {
  readonly #service: Service;
  readonly #concurrency: number;
  readonly #next: Consumer;
  readonly #job: Job;
  readonly #stopped = new AbortController();
  #queue: (QueuedRecord | undefined)[] = [];
  /** Those before `#head` have gone on, and those before `#started` have been called. */
  #head = 0;
  #started = 0;
  #running = 0;
  #timeouts = 0;
  #wake = () => {};
  readonly #drain = () => this.#shortenTo(LOOK_AHEAD * this.#concurrency);
  readonly #stop = async () => this.#stopped.abort();

  constructor(service: Service, concurrency: number, next: Consumer, job: Job) {
    this.#service = service;
    this.#concurrency = concurrency;
    this.#next = next;
    this.#job = job;
    setMaxListeners(0, this.#stopped.signal);
    job.drains.add(this.#drain);
    job.undo.add(this.#stop);
  }

  readonly push = (record: unknown) => {
    const { eventTime, lane, errors } = this.#job;
    this.#queue.push({ record, eventTime, lane, position: errors.position?.() });
  };

  async end(): Promise<void> {
    this.#job.drains.delete(this.#drain);
    await this.#shortenTo(0);
    this.#job.undo.delete(this.#stop);
    await this.#next.end();
  }

  async #shortenTo(length: number): Promise<void> {
    for (this.#startCalls(); this.#queue.length - this.#head > length; this.#startCalls()) {
      const first = this.#queue[this.#head]!;
      if (this.#isReady(first)) {
        this.#queue[this.#head++] = undefined;
        this.#passOn(first);
      } else await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    this.#queue = this.#queue.slice(this.#head);
    this.#started -= this.#head;
    this.#head = 0;
  }

  #startCalls(): void {
    const until = Math.min(this.#queue.length, this.#head + LOOK_AHEAD * this.#concurrency);
    while (this.#started < until && this.#running < this.#concurrency && !this.#stopped.signal.aborted) {
      void this.#call(this.#queue[this.#started++]!);
    }
  }

  async #call(waiting: QueuedRecord): Promise<void> {
    this.#running++;
    const outcome = await this.#service.call(waiting.record, this.#job.errors.setsAside, this.#stopped.signal);
    waiting.outcome = outcome;
    if ('error' in outcome && outcome.error instanceof CallTimeoutError) this.#timeouts++;
    this.#running--;
    this.#startCalls();
    this.#wake();
  }

  #isUnexplained({ outcome }: QueuedRecord): boolean {
    return this.#job.errors.setsAside && outcome !== undefined && 'fault' in outcome && outcome.fault === 'unknown';
  }

  /** A record that failed before any had passed waits for one to pass, and is then called again, to be judged by it. */
  #isReady(first: QueuedRecord): boolean {
    if (!this.#isUnexplained(first)) return first.outcome !== undefined;
    if (!this.#service.hasAnswered) return this.#running === 0 || this.#timeouts >= MAX_UNEXPLAINED_FAILURES;
    if (this.#running < this.#concurrency) {
      first.outcome = undefined;
      void this.#call(first);
    }
    return false;
  }

  #passOn(waiting: QueuedRecord): void {
    const job = this.#job;
    const { record, position } = waiting;
    const outcome = waiting.outcome!;
    const outer = [job.eventTime, job.lane, job.errors.position] as const;
    job.eventTime = waiting.eventTime;
    job.lane = waiting.lane;
    job.errors.position = position === undefined ? undefined : () => position;
    if ('result' in outcome) this.#next.push(outcome.result);
    else if (outcome.fault === 'service' || (this.#isUnexplained(waiting) && !this.#mayBlameRecord(outcome.error))) {
      throw outage(outcome.error, job.time);
    } else job.errors.fail(LABEL, record, outcome.error);
    [job.eventTime, job.lane, job.errors.position] = outer;
  }

  #mayBlameRecord(error: unknown): boolean {
    return !(error instanceof CallTimeoutError) && ++this.#service.unexplainedFailures < MAX_UNEXPLAINED_FAILURES;
  }
}

function outage(error: unknown, time: number): MillraceError {
  return new MillraceError(
    'transient',
    `${LABEL} failed, and what it calls seems to be down: ${messageOf(error)}\nNothing of batch ${time} was committed ` +
      "or set aside, and it is tried again. If the record is at fault, throw new MillraceError('input', …) for it.",
    { cause: error },
  );
}
