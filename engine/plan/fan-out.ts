import type { BatchPlan } from './batch-plan.ts';
import { sliceBounds } from './dataset.ts';
import { stageBytes } from './task-inputs.ts';
import type { MapOutput, Work } from './task.ts';

export interface FanOut {
  /** Work below this size is not worth dividing. With 0, every stage fans out as far as it can. */
  taskBytes: number;
  concurrency: number;
}

/** Past this, more tasks are made than can run at once, so that none runs long and a retry repeats little. */
const MAX_TASK_BYTES = 32 * 1024 * 1024;

/** The tasks to run next: one for all the stages that are left if they are small, and otherwise the next stage's. */
export function nextTasks(plan: BatchPlan, stage: number, shuffles: readonly MapOutput[], fanOut: FanOut): Work[][] {
  const { taskBytes, concurrency } = fanOut;
  const left = plan.roots.slice(stage);
  const sizes = left.map((root) => stageBytes(plan, root, shuffles));
  const total = sizes.reduce((sum, bytes) => sum + bytes, 0);
  if (total < taskBytes) return [left.map((root, i) => ({ stage: stage + i, from: 0, to: root.partitions }))];

  const { partitions } = left[0]!;
  const bytes = sizes[0]!;
  const waves = Math.max(1, Math.ceil(bytes / (concurrency * MAX_TASK_BYTES)));
  const worthwhile = taskBytes === 0 ? Infinity : Math.max(1, Math.floor((2 * bytes) / taskBytes));
  const count = Math.min(partitions, worthwhile, waves * concurrency);
  return Array.from({ length: count }, (_, index) => {
    const [from, to] = sliceBounds(partitions, index, count);
    return [{ stage, from, to }];
  });
}

/** The first stage of each task, as one task for each of its partitions. */
export function finestTasks(tasks: readonly Work[][]): Work[][] {
  return tasks.flatMap(([first]) => {
    const { stage, from, to } = first!;
    return Array.from({ length: to - from }, (_, index) => [{ stage, from: from + index, to: from + index + 1 }]);
  });
}
