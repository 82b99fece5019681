/** Session windows: each key's entry is its open sessions, in order. */
import { thrownBy } from '../../compute/safe-fold.ts';
import type { Combiner } from '../../plan/dataset.ts';
import { copyValue } from '../../storage/copy.ts';
import { byTime } from './timed-list.ts';
import type { Keeper, Moment, Timed, TimedOperator } from './timed-operator.ts';
import { combineByGroup, isSpan, mergerOf, type Span, type WindowInput } from './window-input.ts';

export function sessions(gap: number, combiner: Combiner, aggregate: string): TimedOperator<Span[], WindowInput> {
  return {
    settings: `with ${aggregate}, of sessions with a gap of ${gap} ms`,
    horizon: gap,
    holds: 'windows',
    // Records within one gap of each other are always in one session.
    route: (next, job, label, was) =>
      combineByGroup(combiner, (time) => (time < was ? 'alone' : Math.floor(time / gap)), next, job, label),
    keep: (moment) => keeper(gap, combiner, moment),
  };
}

function keeper(gap: number, combiner: Combiner, moment: Moment): Keeper<Span[], WindowInput> {
  const { job, label, now, emit, late, pass } = moment;
  const merger = mergerOf(moment, combiner);

  /** A record from before the watermark still counts if it lies in a session that is open. */
  const admit = (key: unknown, [time, value]: Timed, open: readonly Span[]): Span[] => {
    if (time < (open[0]?.[0] ?? Infinity)) {
      late([key, value]);
      return [];
    }
    const create = () => (combiner.create ? combiner.create(copyValue(value)) : copyValue(value));
    const thrown = thrownBy(job.errors.setsAside ? () => combiner.merge(copyValue(open[0]![2]), create()) : create);
    if (thrown) job.errors.fail(label, [key, value], thrown.error);
    return thrown ? [] : [[time, time, create()]];
  };

  return {
    advance([key], open = [], [inputs = []]) {
      const spans = inputs.flatMap((input) => (isSpan(input) ? [input] : admit(key, input, open)));
      const merged: Span[] = [];
      for (const span of [...open, ...spans].sort(byTime)) {
        const session = merged.at(-1);
        if (!session || span[0] > session[1] + gap) {
          merged.push(span);
        } else {
          session[1] = Math.max(session[1], span[1]);
          session[2] = merger.apply(key, session[2], span[2]);
        }
      }
      for (const [i, [start, last, value]] of merged.entries()) {
        const end = last + gap;
        if (end >= now) return [merged.slice(i), end];
        pass(end);
        emit([copyValue(key), { start, end, value }], end);
      }
      return undefined;
    },
    countOpen: (open) => open.length,
  };
}
