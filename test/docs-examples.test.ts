// Runs the manual's code, and checks that it does what its page says.
import { describe, expect, it } from 'vitest';
import { type DStream, hours, minutes, type RDD, type StreamingContext } from '../engine/index.ts';
import { runBatches } from '../engine/testing/index.ts';
import { FileRig } from './support/file-rig.ts';
import { codeBlocksOf, importCode } from './support/manual.ts';

type Examples = Record<string, (...inputs: (DStream<unknown> | RDD<unknown>)[]) => DStream<unknown>>;

const example = <Exports = Examples>(page: string, name: string) =>
  importCode<Exports>(codeBlocksOf(page).find((code) => code.includes(name))!);

/** The records of each batch, with a restart after the first. */
async function outputOf(page: string, name: string, batches: unknown[][]) {
  const examples = await example(page, name);
  const options = { batchInterval: 1000, inputs: [batches], restartAfter: [1] };
  const output = await runBatches(options, (_ssc, input) => examples[name]!(input!));
  return output.map(({ records }) => records);
}

it("totals the README's orders by the hour, each once", async () => {
  const { default: ssc } = await example<{ default: StreamingContext }>('README.md', 'withEventTime');
  const rig = new FileRig();
  await rig.harness.load(ssc);
  const order = (id: string, at: number) => `${JSON.stringify({ id, shop: 'mühle', cents: 100, at })}\n`;
  await rig.put('orders/1', order('a', 1) + order('b', 2) + order('a', 1) + order('c', hours(1) + minutes(6)));
  await rig.tick({ after: hours(2) });

  const parts = (await rig.paths('out/')).filter((path) => path.includes('part-'));
  const text = (await Promise.all(parts.map((path) => rig.text(path)))).join('');
  expect(JSON.parse(text)).toEqual(['mühle', { start: 0, end: hours(1), value: 200 }]);
});

it('passes the test that it teaches', async () => {
  await expect(example('docs/testing.md', 'deepStrictEqual')).resolves.toBeDefined();
});

it('lets each id through once', async () => {
  expect(
    await outputOf('docs/guide.md', 'firstSeen', [
      ['a', 'a'],
      ['a', 'b'],
    ]),
  ).toEqual([['a'], ['b']]);
});

describe('in place of what Spark has', () => {
  const page = 'docs/spark.md';

  it('counts in state', async () => {
    expect(
      await outputOf(page, 'badLines', [
        ['a,1', 'b'],
        ['c', 'd'],
      ]),
    ).toEqual([[['bad', 1]], [['bad', 3]]]);
  });

  it('brings records together by key', async () => {
    const sales = ['a', 'b', 'c'].map((shop) => ({ region: 'nörd', shop }));
    expect(await outputOf(page, 'byRegion', [sales])).toEqual([[['nörd', ['a', 'b', 'c']]]]);
  });

  it('learns in state', async () => {
    const points = Array.from({ length: 20 }, (_, i) => ({ x: 1 + (i % 2), y: 3 * (1 + (i % 2)) }));
    const output = await outputOf(page, 'slope', [points, points]);
    expect(output[1]).toEqual([['w', expect.closeTo(3, 3)]]);
  });

  it('joins to a file that is replaced while it runs', async () => {
    const { priced } = await example(page, 'priced');
    const rig = new FileRig();
    await rig.put('prices.csv', 'apple,30\n');
    await rig.start((ssc) => priced!(ssc.queueStream([[['apple', 2]], [['apple', 2]]]), ssc.textFile('prices.csv')));
    expect(await rig.tick()).toEqual([['apple', 60]]);
    await rig.put('prices.csv', 'apple,45\n');
    expect(await rig.tick()).toEqual([['apple', 90]]);
  });
});
