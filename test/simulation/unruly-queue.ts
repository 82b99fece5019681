import { checkBodies } from '../../engine/storage/port-rules.ts';
import type { Queue, QueueMessage } from '../../engine/storage/ports.ts';
import type { World } from './world.ts';

interface Waiting {
  id: string;
  body: string;
  visibleAt: number;
}

const MAX_DELAY_MS = 5000;

/** A queue that takes every liberty that a standard SQS queue may. */
export class UnrulyQueue implements Queue {
  readonly messages = new Map<string, Waiting>();
  readonly #world: World;
  #sent = 0;

  constructor(world: World) {
    this.#world = world;
  }

  async send(bodies: readonly string[]): Promise<void> {
    checkBodies(bodies);
    for (const body of bodies) {
      const id = `message-${++this.#sent}`;
      this.messages.set(id, { id, body, visibleAt: this.#world.strikes('late message') ? this.#later() : 0 });
    }
  }

  async receive({ max, hideFor }: { max: number; hideFor: number }): Promise<QueueMessage[]> {
    const world = this.#world;
    let visible = [...this.messages.values()].filter(({ visibleAt }) => visibleAt <= world.now);
    if (visible.length === 0 || world.strikes('false empty receive')) return [];
    if (visible.length > 1 && world.strikes('reordered messages')) {
      visible = visible.toReversed().slice(0, world.dice.between(1, visible.length));
    }
    return visible.slice(0, max).map((message) => {
      if (!world.strikes('duplicated message')) message.visibleAt = world.now + hideFor;
      return { id: message.id, body: message.body, receipt: message.id };
    });
  }

  async delete(receipts: readonly string[]): Promise<void> {
    for (const receipt of receipts) {
      const message = this.messages.get(receipt);
      if (message && this.#world.strikes('message back after its delete')) message.visibleAt = this.#later();
      else this.messages.delete(receipt);
    }
  }

  async depth(): Promise<number> {
    return [...this.messages.values()].filter(({ visibleAt }) => visibleAt <= this.#world.now).length;
  }

  #later(): number {
    return this.#world.now + this.#world.dice.between(1, MAX_DELAY_MS);
  }
}
