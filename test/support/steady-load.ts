import { MillraceError, type State } from '../../engine/index.ts';
import { ones, Rig, total } from './rig.ts';

const add = (a: number, b: number) => a + b;

export interface Usage {
  items: number;
  objects: number;
  bytes: number;
}

/**
 * Runs every kind of state and window over keys that come and go, with a delete that fails now and then. Gives the
 * mean of what was stored in the `span` batches up to each mark, since merges and sweeps make it rise and fall.
 */
export async function usageUnderSteadyLoad(marks: number[], span: number): Promise<Usage[]> {
  const rig = new Rig();
  await rig.deploy((words, ssc) => {
    const pairs = ones(words.union(ssc.sqsStream({ deduplicateFor: 120_000 })));
    const streams = [
      pairs.map(([word]): [string, number] => [word.at(-1)!, 1]).updateStateByKey(total),
      pairs.mapWithState((_, one, state: State<number>) => one && state.update(one), { timeout: 30_000 }),
      pairs.window(10_000, 5000),
      pairs.reduceByKeyAndWindow(add, 20_000, 2000),
      pairs.reduceByKeyAndWindow(add, (a, b) => a - b, 20_000, 4000, { filter: ([, sum]) => sum > 0 }),
    ];
    for (const [i, stream] of streams.entries()) stream.saveAsTextFiles(`out/${i}`);
  });

  const { table, objects } = rig.ports;
  let deletes = 0;
  const remove = table.delete.bind(table);
  table.delete = (keys) => (++deletes % 25 ? remove(keys) : Promise.reject(new MillraceError('transient', 'Busy')));

  const means = marks.map(() => ({ items: 0, objects: 0, bytes: 0 }));
  const word = (n: number) => (Math.imul(n, 0x9e3779b1) >>> 0).toString(16).padStart(8, '0');
  for (let batch = 1; batch <= marks.at(-1)!; batch++) {
    const words = Array.from({ length: batch % 10 === 0 ? 400 : 10 }, (_, i) => word(batch * 1000 + i));
    await rig.ports.queue('sqsStream-1').send(words.splice(0, 3));
    await rig.feed(1_800_000_000_000 + batch * 1000, ...words);
    // Published files are the user's.
    await objects.delete([...objects.objects.keys()].filter((path) => path.startsWith('out/')));

    const mean = means[marks.findIndex((mark) => batch > mark - span && batch <= mark)];
    if (!mean) continue;
    const stored = [...rig.stored().values()];
    mean.objects += objects.objects.size / span;
    mean.items += (stored.length - objects.objects.size) / span;
    mean.bytes += stored.reduce((sum, { length }) => sum + length, 0) / span;
  }
  return means;
}
