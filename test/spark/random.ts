import { createHash } from 'node:crypto';

/** Choices that follow from a seed, on every platform. */
export class Random {
  readonly #seed: number;
  #draws = 0;

  constructor(seed: number) {
    this.#seed = seed;
  }

  /** From `min` to `max`, both included. */
  int(min: number, max: number): number {
    const draw = createHash('sha256')
      .update(`${this.#seed}/${this.#draws++}`)
      .digest()
      .readUInt32LE();
    return min + (draw % (max - min + 1));
  }

  oneIn(n: number): boolean {
    return this.int(1, n) === 1;
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.int(0, choices.length - 1)]!;
  }

  list<T>(min: number, max: number, make: () => T): T[] {
    return Array.from({ length: this.int(min, max) }, make);
  }
}
