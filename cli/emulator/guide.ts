/** What `millrace emulate` says once the pipeline runs. */
import type { Pipeline } from '../../engine/plan/graph.ts';
import type { Ports } from '../../engine/storage/ports.ts';
import { savedOutputsOf } from '../saved-outputs.ts';
import { feedableSources } from '../feedable-sources.ts';
import { printable, shellWord, table } from '../table.ts';

/** `logGroups` are the schedulers', and `stack` is the one that the user chose, if they did. */
export function guide(
  file: string,
  { pipeline, ports }: { pipeline: Pipeline; ports: Ports },
  logGroups: string[],
  stack?: string,
) {
  const command = (name: string, ...args: string[]) =>
    ['npx millrace', name, shellWord(file), ...args, '--emulator'].join(' ');
  const sources = feedableSources(pipeline);
  const outputs = savedOutputsOf(pipeline);
  const rows = [
    ...sources.map(({ id, files }) => {
      const choice = sources.length > 1 ? ['--id', shellWord(id)] : [];
      const what = files ? `Add files to ${files.path}` : `Send lines to ${id}`;
      return [what, files ? command('send', 'FILE...', ...choice) : `${command('send', ...choice)} < FILE`];
    }),
    ...outputs.map(({ path, isText }) => {
      const choice = outputs.length > 1 ? [shellWord(path)] : [];
      return [`Read ${path}`, command('output', ...choice, ...(isText ? [] : ['--to FOLDER']))];
    }),
    ['See how it is doing', command('status')],
    ['Open its dashboard', command('ui')],
    ['Deploy an edit', `npx ${emulateCommand(file, stack)}`],
    ['Stop, and discard it all', 'npx millrace emulate --stop'],
  ];
  const others = [...pipeline.sources.keys()].filter((id) => !sources.some((source) => source.id === id));
  const notes = [
    `Relative paths are in ${ports.objects.resolve('')}.`,
    ...(others.length > 0
      ? [`The input of ${others.join(', ')} comes from outside the stack, so millrace send cannot feed it.`]
      : []),
    ...(prints(pipeline) ? [`What print() shows is in the log group ${logGroups.join(' or ')}.`] : []),
  ];
  return printable([...table(rows, 2).map((line) => `  ${line}`), '', ...notes].join('\n'));
}

export function emulateCommand(file: string, stack: string | undefined): string {
  return `millrace emulate ${shellWord(file)}${stack === undefined ? '' : ` --stack ${shellWord(stack)}`}`;
}

function prints({ outputs }: Pipeline): boolean {
  return outputs.some(({ spec }) => spec.kind === 'print');
}
