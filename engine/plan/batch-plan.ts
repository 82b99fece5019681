/** Graph + batch time → stages. It is pure, so the scheduler and every task arrive at the same plan. */
import type { Dataset } from './dataset.ts';
import { isDue, type OutputNode, type Pipeline } from './graph.ts';
import { type PaneStep, rawStep, rememberStep } from './panes.ts';
import { digest } from './seal.ts';
import { describeStage, type Goal, planStages, type Stages } from './stages.ts';
import { type BatchFacts, rememberedId, Timeline } from './timeline.ts';

export interface BatchPlan extends Stages {
  facts: BatchFacts;
  goals: Goal[];
  /** How each window's store, and each remembered stream's, is to change. */
  paneSteps: Map<string, { step: PaneStep; partitions: number }>;
  /** Differs if a `transform` described other work here than it did elsewhere. */
  signature: string;
}

export function planBatch(pipeline: Pipeline, facts: BatchFacts): BatchPlan {
  const { time } = facts;
  const timeline = new Timeline(pipeline, facts);
  const goals: Goal[] = [];
  const paneSteps: BatchPlan['paneSteps'] = new Map();

  const keepPane = (id: string, label: string, dataset: Dataset, step: PaneStep) => {
    paneSteps.set(id, { step, partitions: dataset.partitions });
    if (step.keeps[0]) goals.push({ dataset, terminal: { kind: 'pane', label, id } });
  };

  // Windows and state move on whenever their parent does, whether or not anything reads them at this time.
  for (const [stream, id] of pipeline.ids) {
    const { spec, parents, name, slide } = stream;
    if (!parents.every((parent) => isDue(parent, time))) continue;
    if (spec.kind === 'window') {
      keepPane(id, name, timeline.at(parents[0]!), rawStep(timeline.panes(id), { length: spec.length, slide }, time));
    } else if (spec.kind !== 'snapshots') {
      const dataset = timeline.at(stream);
      if (dataset.kind !== 'source') goals.push({ dataset });
      if (dataset.kind === 'keyedWindow') paneSteps.set(id, { step: dataset.step, partitions: dataset.partitions });
    }
    if (pipeline.remember > 0 && isDue(stream, time)) {
      const step = rememberStep(timeline.panes(rememberedId(id)), pipeline.remember, time);
      keepPane(rememberedId(id), 'remember', timeline.at(stream), step);
    }
  }

  // `foreachRDD` comes last, so that its effects wait for all that could still fail without any.
  const due = [...pipeline.outputs.entries()].filter(([, output]) => isDue(output.stream, time));
  const isAction = ([, output]: [number, OutputNode]) => Number(output.spec.kind === 'foreachRDD');
  for (const [index, output] of due.sort((a, b) => isAction(a) - isAction(b))) {
    goals.push(outputGoal(output, index, timeline.at(output.stream)));
  }

  const stages = planStages(goals);
  const signature = digest(stages.roots.map((root) => [root.partitions, describeStage(stages, root)]));
  return { ...stages, facts, goals, paneSteps, signature };
}

function outputGoal({ name: label, spec }: OutputNode, output: number, dataset: Dataset): Goal {
  if (spec.kind !== 'foreachRDD') return { dataset, terminal: { ...spec, label, output } };
  const input = { by: 'same', label, parent: dataset, partitions: dataset.partitions } as const;
  return { dataset: { kind: 'action', label, partitions: 1, inputs: [input], output, run: spec.run } };
}
