/** `intervalJoin`: each key's entry is the records of both sides that a record yet to come could match. */
import { copyValue } from '../../storage/copy.ts';
import {
  byTime,
  earliestOf,
  indexAt,
  type Overlaps,
  paged,
  pagesWhere,
  type TimedList,
  withPages,
} from './timed-list.ts';
import { type Keeper, type Moment, onTime, type Timed, type TimedOperator } from './timed-operator.ts';

export interface JoinSettings {
  before: number;
  after: number;
  type: 'inner' | 'left' | 'right' | 'full';
}

type Waiting = [time: number, value: unknown, isMatched: boolean];
type Sides = [left: TimedList<Waiting>, right: TimedList<Waiting>];

const [LEFT, RIGHT] = [0, 1] as const;

export function intervalJoin(settings: JoinSettings): TimedOperator<Sides> {
  const { before, after, type } = settings;
  return {
    settings: `of type ${type} from ${before} ms before to ${after} ms after`,
    horizon: Math.max(before, after),
    holds: type === 'inner' ? 'nothing' : 'results',
    keep: (moment) => keeper(settings, moment),
  };
}

function keeper({ before, after, type }: JoinSettings, moment: Moment): Keeper<Sides, Timed> {
  const { now, emit, pass } = moment;
  /** By side: how much later than one of its records a match may be. */
  const reach = [after, before] as const;
  const showsUnmatched = [type === 'left' || type === 'full', type === 'right' || type === 'full'];

  /** A side's pages are needed if they are due, or if a new record of the other side may match one of theirs. */
  const isNeeded = (side: 0 | 1, inputs: Timed[][]): Overlaps => {
    let others: Timed[] | undefined;
    return (first, last) => {
      others ??= inputs[1 - side]!.toSorted(byTime);
      const nearest = others[indexAt(others, first - reach[1 - side]!)];
      return first + reach[side] < now || (nearest !== undefined && nearest[0] <= last + reach[side]);
    };
  };

  const match = (key: unknown, side: 0 | 1, fresh: readonly Waiting[], others: readonly Waiting[]) => {
    for (const record of fresh) {
      const [time] = record;
      for (
        let i = indexAt(others, time - reach[1 - side]!);
        i < others.length && others[i]![0] <= time + reach[side];
        i++
      ) {
        const other = others[i]!;
        record[2] = other[2] = true;
        const [left, right] = side === LEFT ? [record, other] : [other, record];
        emit([copyValue(key), [copyValue(left[1]), copyValue(right[1])]], Math.max(time, other[0]));
      }
    }
  };

  /** Gives the records that stay. */
  const expire = (key: unknown, side: 0 | 1, records: Waiting[]): Waiting[] => {
    const count = records.findLastIndex(([time]) => time + reach[side] < now) + 1;
    for (const [time, value, isMatched] of records.slice(0, count)) {
      const due = time + Math.max(reach[side], 0);
      pass(time + reach[side]);
      if (showsUnmatched[side] && !isMatched)
        emit([copyValue(key), side === LEFT ? [value, undefined] : [undefined, value]], due);
    }
    return records.slice(count);
  };

  return {
    pagesOf: (sides, inputs) => [LEFT, RIGHT].flatMap((side) => pagesWhere(sides[side], isNeeded(side, inputs))),
    advance(
      [key],
      sides = [
        [[], []],
        [[], []],
      ],
      inputs,
      pages,
    ) {
      const open = (side: 0 | 1) => {
        const [stored, refs] = withPages(sides[side], isNeeded(side, inputs), pages);
        const fresh = onTime(moment, key, inputs[side]).map(([time, value]): Waiting => [time, value, false]);
        return { stored: stored.sort(byTime), fresh, all: [...stored, ...fresh].sort(byTime), refs };
      };
      const [left, right] = [open(LEFT), open(RIGHT)];
      match(key, LEFT, left.fresh, right.all);
      match(key, RIGHT, right.fresh, left.stored);
      const kept: Sides = [
        paged([expire(key, LEFT, left.all), left.refs], pages),
        paged([expire(key, RIGHT, right.all), right.refs], pages),
      ];
      const due = Math.min(earliestOf(kept[LEFT]) + after, earliestOf(kept[RIGHT]) + before);
      return due === Infinity ? undefined : [kept, due];
    },
  };
}
