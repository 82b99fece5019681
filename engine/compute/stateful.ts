import type { Consumer, Push, Root, RootOf, StatefulWork, Step } from '../plan/dataset.ts';
import type { Job } from './job.ts';

/** One partition of a stateful operator's stage, as a task runs it. */
export interface Turn {
  job: Job;
  root: RootOf<'stateful'>;
  partition: number;
  push: Push;
  /** Absent if nothing reads the side output. */
  pushSide: Push | undefined;
}

interface Runnable extends StatefulWork {
  run(turn: Turn): Promise<void>;
}

export function statefulRoot(
  fields: Pick<RootOf<'stateful'>, 'id' | 'label' | 'partitions' | 'inputs'>,
  work: Runnable,
): Root {
  return { kind: 'stateful', ...fields, work };
}

export function runStateful(turn: Turn): Promise<void> {
  return (turn.root.work as Runnable).run(turn);
}

type OwnStep = Step & { open: (next: Consumer, job: Job) => Consumer };

export function operatorStep(label: string, open: OwnStep['open']): OwnStep {
  return { op: 'own', label, open };
}

export function openOwnStep(step: Step, next: Consumer, job: Job): Consumer {
  return (step as OwnStep).open(next, job);
}
