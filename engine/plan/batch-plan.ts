/** Graph + batch time → stages. It is pure, so the scheduler and every task arrive at the same plan. */
import type { Dataset } from './dataset.ts';
import type { BatchFacts } from './facts.ts';
import { isDue, type OutputNode, type Pipeline } from './graph.ts';
import { keepBatches } from './kept-batches.ts';
import { rememberStep } from './panes.ts';
import { digest } from './seal.ts';
import { describeStage, type Goal, planStages, type Stages } from './stages.ts';
import type { StatefulPlan } from './stream-node.ts';
import { tableId } from './tables.ts';
import { rememberedId, Timeline } from './timeline.ts';

export interface BatchPlan extends Stages {
  facts: BatchFacts;
  goals: Goal[];
  /** By id: each stateful operator that takes this batch, and each remembered stream. */
  stateful: Map<string, StatefulPlan>;
  /** Differs if a `transform` described other work here than it did elsewhere. */
  signature: string;
}

export function planBatch(pipeline: Pipeline, facts: BatchFacts): BatchPlan {
  const { time } = facts;
  const timeline = new Timeline(pipeline, facts);
  const goals: Goal[] = [];
  const stateful: BatchPlan['stateful'] = new Map();
  const include = (id: string, operator: StatefulPlan) => {
    stateful.set(id, operator);
    if (operator.goal) goals.push(operator.goal);
  };

  // Windows and state move on whenever their parent does, whether or not anything reads them at this time.
  for (const [stream, id] of pipeline.ids) {
    if (!stream.parents.every((parent) => isDue(parent, time))) continue;
    if (stream.spec.kind === 'stateful') include(id, timeline.planOf(stream));
    if (pipeline.remember > 0 && isDue(stream, time)) {
      const step = rememberStep(timeline.panes(rememberedId(id)), pipeline.remember, time);
      include(
        rememberedId(id),
        keepBatches(rememberedId(id), 'remember', timeline.at(stream), step, pipeline.remember),
      );
    }
  }

  // `foreachRDD` comes last, so that its effects wait for all that could still fail without any.
  const due = [...pipeline.outputs.entries()].filter(([, output]) => isDue(output.stream, time));
  const isAction = ([, output]: [number, OutputNode]) => Number(output.spec.kind === 'foreachRDD');
  for (const [index, output] of due.sort((a, b) => isAction(a) - isAction(b))) {
    goals.push(outputGoal(output, index, timeline.at(output.stream), facts));
  }

  const stages = planStages(goals);
  const signature = digest(stages.roots.map((root) => [root.partitions, describeStage(stages, root)]));
  return { ...stages, facts, goals, stateful, signature };
}

function outputGoal({ name: label, spec }: OutputNode, output: number, dataset: Dataset, facts: BatchFacts): Goal {
  if (spec.kind === 'table') {
    return { dataset, terminal: { ...spec, label, output, stored: facts.tables?.get(tableId(spec.table))?.columns } };
  }
  if (spec.kind !== 'foreachRDD') return { dataset, terminal: { ...spec, label, output } };
  const input = { by: 'same', label, parent: dataset, partitions: dataset.partitions } as const;
  return { dataset: { kind: 'action', label, partitions: 1, inputs: [input], output, run: spec.run } };
}
