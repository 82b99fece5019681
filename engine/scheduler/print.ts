import { isDue } from '../plan/graph.ts';
import { inPartitionOrder, type Results } from '../plan/task.ts';
import type { Runtime } from './runtime.ts';

const RULE = '-'.repeat(43);

/** Writes what each `print` that is due has gathered, as Spark lays it out. */
export function printBatch({ pipeline, ports }: Runtime, time: number, { printed }: Results): void {
  for (const [index, { spec, stream }] of pipeline.outputs.entries()) {
    if (spec.kind !== 'print' || !isDue(stream, time)) continue;
    const lines = inPartitionOrder(printed.filter(({ output }) => output === index)).flatMap((each) => each.lines);
    const shown = lines.length > spec.limit ? [...lines.slice(0, spec.limit), '...'] : lines;
    ports.print([RULE, `Time: ${time} ms`, RULE, ...shown, '', ''].join('\n'));
  }
}
