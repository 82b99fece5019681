/** How far V8 lets the heap grow, buffers too, between full collections. The setting is the whole process's. */
import { setFlagsFromString } from 'node:v8';

/** V8 then chooses, up to `LATE_PERCENT`. */
const OWN_CHOICE = 0;
/** It takes more time, so it begins only once some worker's state has outgrown the cache, and its blocks stream through as garbage. */
const EARLY_PERCENT = 20;
/** A full collection drops compiled code, which V8 does not count. With the code, it costs several short tasks' time. */
const LATE_PERCENT = 300;
const SHORT_TASK_MS = 100;
const SHORT_TASKS_IN_A_ROW = 8;

export class HeapGrowth {
  readonly #setFlag: (flag: string) => void;
  #percent = OWN_CHOICE;
  #shortTasks = 0;

  constructor(setFlag = setFlagsFromString) {
    this.#setFlag = setFlag;
  }

  afterTask(elapsedMs: number, { isOutgrown }: { isOutgrown: boolean }): void {
    if (this.#percent === EARLY_PERCENT) return;
    this.#shortTasks = elapsedMs < SHORT_TASK_MS ? this.#shortTasks + 1 : 0;
    const percent = isOutgrown ? EARLY_PERCENT : this.#shortTasks >= SHORT_TASKS_IN_A_ROW ? LATE_PERCENT : OWN_CHOICE;
    if (percent !== this.#percent) this.#setFlag(`--heap-growing-percent=${(this.#percent = percent)}`);
  }
}
