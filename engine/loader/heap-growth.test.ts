import { expect, test } from 'vitest';
import { HeapGrowth } from './heap-growth.ts';

function percentsAfter(...spells: [tasks: number, elapsedMs: number, isOutgrown?: boolean][]) {
  const percents: number[] = [];
  const growth = new HeapGrowth((flag) => void percents.push(Number(flag.split('=')[1])));
  for (const [tasks, elapsedMs, isOutgrown = false] of spells) {
    for (let i = 0; i < tasks; i++) growth.afterTask(elapsedMs, { isOutgrown });
  }
  return percents;
}

test('a few short tasks among long ones change nothing', () => {
  expect(percentsAfter([3, 5], [1, 400], [7, 5], [1, 400])).toEqual([]);
});

test('collections are put off only while tasks stay short', () => {
  expect(percentsAfter([50, 5], [2, 400])).toEqual([300, 0]);
});

test("once one worker's state has outgrown the cache, collections stay early", () => {
  expect(percentsAfter([50, 5], [1, 5, true], [50, 5], [1, 400])).toEqual([300, 20]);
});
