import type { Dice } from './dice.ts';
import { POISON_KEY } from './pipeline.ts';
import type { Scenario } from './scenario.ts';

const KEYS = ['a', 'b', 'c', 'd', 'e', 'f', 'g', POISON_KEY];
const HUGE_FILLER = 1_100_000;

/** Makes the records, and knows what became of each. */
export class Intake {
  /** Handed over. Each may be in at most one batch. */
  readonly offered = new Set<string>();
  /** Known to the sender to be durable. Each must be in one batch. */
  readonly accepted = new Set<string>();
  readonly #dice: Dice;
  readonly #padding: number;
  #owesHugeRecord: boolean;

  constructor(dice: Dice, { padding, hasHugeRecord }: Scenario) {
    this.#dice = dice;
    this.#padding = padding;
    this.#owesHugeRecord = hasHugeRecord;
  }

  offer({ inBlock = false } = {}): string[] {
    const dice = this.#dice;
    return Array.from({ length: dice.between(1, 5) }, () => {
      const id = `r${this.offered.size}`;
      this.offered.add(id);
      const isHuge = inBlock && this.#owesHugeRecord;
      if (isHuge) this.#owesHugeRecord = false;
      return `${id} ${dice.pick(KEYS)} ${dice.noise(isHuge ? HUGE_FILLER : dice.pick([0, this.#padding]))}`;
    });
  }

  accept(lines: string[]): void {
    for (const line of lines) this.accepted.add(line.slice(0, line.indexOf(' ')));
  }
}
