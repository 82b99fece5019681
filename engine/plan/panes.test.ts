import { expect, it } from 'vitest';
import { afterStep, panesRead, reducedStep } from './panes.ts';

/** Runs a window in which each pane's one part lists the times that it holds. */
function* slides(window, batches, hasData = () => true) {
  let store;
  for (let time = 1; time <= batches; time++) {
    const step = reducedStep(store, window, time);
    const nodes = [step.takesBatch && hasData(time) ? [time] : []];
    for (const older of step.merges) nodes.push([...older.parts[0].times, ...nodes.at(-1)]);
    store = afterStep(step, 1, (slot) => (nodes[slot].length > 0 ? [{ times: nodes[slot] }] : []));
    const times = [...step.earlier.flatMap((pane) => pane.parts[0].times), ...nodes.at(-1)];
    if (step.fires) yield { time, times, read: panesRead(step).length, stored: store.panes.length };
  }
}

it('covers each window with exactly its batches, in order, for every length and slide', () => {
  const wrong = [];
  for (let length = 1; length <= 20; length++) {
    for (let slide = 1; slide <= 12; slide++) {
      for (const hasData of [() => true, (time) => (time * time) % 7 < 2]) {
        for (const { time, times } of slides({ length, slide }, 90, hasData)) {
          const expected = Array.from({ length }, (_, i) => time - length + 1 + i).filter((t) => t > 0 && hasData(t));
          if (String(times) !== String(expected)) wrong.push({ length, slide, time });
        }
      }
    }
  }
  expect(wrong).toEqual([]);
});

it('reads a few panes of a long window at each slide, and stores no more than it spans', () => {
  const all = [...slides({ length: 300, slide: 1 }, 1500)];
  expect(all.reduce((sum, { read }) => sum + read, 0) / all.length).toBeLessThan(10);
  expect(Math.max(...all.map(({ stored }) => stored))).toBeLessThan(300);
});

it('keeps a long tumbling window in a few panes, and in none once it has fired', () => {
  const all = [...slides({ length: 1000, slide: 1000 }, 3000)];
  expect(all.map(({ read, stored }) => [read < 12, stored])).toEqual([
    [true, 0],
    [true, 0],
    [true, 0],
  ]);
});
