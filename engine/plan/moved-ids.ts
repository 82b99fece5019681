/**
 * A derived id only counts operators of one kind, so an edit can pass it to another of that kind. Each operator's marks
 * (hashes of the callbacks and output paths around it) tell which of them is most like the one that stored the data.
 */
import type { Shape } from '../storage/records.ts';
import type { Pipeline } from './graph.ts';

type Shapes = ReadonlyMap<string, Shape>;

/** `moved`: the data seems to be another operator's. `unclear`: it could as well be. */
export function suspectedMove(id: string, pipeline: Pipeline, stored: Shapes): 'moved' | 'unclear' | undefined {
  const [was, now] = [stored.get(id)!, pipeline.shapes.get(id)!];
  const held = likeness(was, now);
  const isAlike = ([other, shape]: [string, Shape]) => other !== id && shape.description === was.description;
  const isSettled = (other: string) => {
    const [before, after] = [stored.get(other), pipeline.shapes.get(other)];
    return before && after && likeness(before, after) >= Math.max(likeness(was, after), likeness(before, now), 1);
  };

  const rivals = [...pipeline.shapes].filter(isAlike).filter(([other]) => !isSettled(other));
  const formers = [...stored].filter(isAlike).filter(([other]) => !isSettled(other));
  const isCloser = (a: Shape, b: Shape) => likeness(a, b) > held;
  if (rivals.some(([, shape]) => isCloser(was, shape)) || formers.some(([, shape]) => isCloser(shape, now))) {
    return 'moved';
  }
  if (pipeline.sources.has(id)) return undefined;

  const hasOwnId = (other: string) => pipeline.streams.some(({ requestedId }) => requestedId === other);
  const isTied = ([other, shape]: [string, Shape]) =>
    !hasOwnId(other) && !stored.has(other) && sameUpstream(was, shape) && likeness(was, shape) === held;
  return [...pipeline.shapes].filter(isAlike).some(isTied) ? 'unclear' : undefined;
}

export function sameUpstream(a: Shape, b: Shape): boolean {
  return a.upstream.join('\0') === b.upstream.join('\0');
}

function likeness(was: Shape, now: Shape): number {
  const marks = new Set(now.marks?.split(' '));
  return Number(was.code === now.code) + (was.marks?.split(' ').filter((mark) => marks.has(mark)).length ?? 0);
}
