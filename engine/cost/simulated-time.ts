/** Time in a simulated deployment: requests take their assumed latency, and processor time is measured beside it. */
import { setImmediate, setTimeout } from 'node:timers/promises';
import { ManualClock } from '../testing/manual-clock.ts';

/** A clock that jumps to the end of the next request whenever all work waits, so that concurrent requests overlap. */
export class RequestClock extends ManualClock {
  #ends: number[] = [];

  request(ms: number): Promise<void> {
    this.#ends.push(this.now() + ms);
    return this.sleep(ms);
  }

  async run<T>(work: Promise<T>): Promise<T> {
    let isDone = false;
    const done = () => (isDone = true);
    work.then(done, done);
    for (await setImmediate(); !isDone; await setImmediate()) {
      // With no request under way, the work waits for a timer or for something real, and time passes as it really does.
      if (this.#ends.length === 0) await setTimeout(1);
      const next = this.#ends.length === 0 ? this.now() + 1 : Math.min(...this.#ends);
      this.#ends = this.#ends.filter((end) => end > next);
      this.advanceTo(next);
    }
    return work;
  }
}

/** Shares this process's processor time between the scheduler and its tasks, in ms. */
export class ProcessorTime {
  scheduler = 0;
  tasks = 0;
  /** How long the scheduler would wait for `tasks`, which on AWS run side by side. */
  awaited = 0;
  #running = 0;
  #since = reading();

  /** Call it before the number of running tasks changes, and at the end. */
  settle(change = 0): void {
    const now = reading();
    // The wall's time counts other processes too, and the processor's counts V8's helper threads.
    const used = Math.min(now.wall - this.#since.wall, now.processor - this.#since.processor);
    if (this.#running === 0) {
      this.scheduler += used;
    } else {
      this.tasks += used;
      this.awaited += used / this.#running;
    }
    this.#running += change;
    this.#since = now;
  }
}

function reading(): { wall: number; processor: number } {
  const { user, system } = process.cpuUsage();
  return { wall: performance.now(), processor: (user + system) / 1000 };
}
