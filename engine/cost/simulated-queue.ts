import type { Queue, QueueMessage } from '../storage/ports.ts';

/**
 * Gives each message once. It does next to no work, because its time would be taken for the scheduler's. It is a
 * standard queue that fills every receive, where SQS may need more requests.
 */
export class SimulatedQueue implements Queue {
  #messages: QueueMessage[] = [];
  #next = 0;
  #sent = 0;

  async send(bodies: readonly string[]): Promise<void> {
    if (this.#next > 0) [this.#messages, this.#next] = [this.#messages.slice(this.#next), 0];
    for (const body of bodies) this.#messages.push({ id: String(++this.#sent), body, receipt: String(this.#sent) });
  }

  async receive({ max }: { max: number }): Promise<QueueMessage[]> {
    const taken = this.#messages.slice(this.#next, this.#next + max);
    this.#next += taken.length;
    return taken;
  }

  async delete(): Promise<void> {}

  async depth(): Promise<number> {
    return this.#messages.length - this.#next;
  }
}
