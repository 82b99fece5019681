/** Every command's declaration. Each imports its file in commands/ only when it runs, and the process ends with it. */
import { Command } from 'commander';
import { packageVersion } from '../engine/local/this-package.ts';
import type { RunOptions } from './commands/run.ts';
import { dataDirOption, examples, FILE_HELP, wholeNumber } from './options.ts';

export const program = new Command('millrace')
  .description("Spark Streaming's DStream model in TypeScript, with no cluster")
  .version(packageVersion)
  .showHelpAfterError('Add --help to see how it is used.')
  .addHelpText('after', examples('millrace init my-pipeline', 'millrace run pipeline.ts', 'millrace help run'));

program
  .command('run')
  .description('run a pipeline on this machine, going on from where it last stopped')
  .argument('<file>', FILE_HELP)
  .addOption(dataDirOption())
  .option('--workers <n>', 'how many threads run tasks (default: the number of cores)', wholeNumber(1, 256))
  .option('--drain', 'ignore the clock and rate control, and stop once the sources are empty')
  .addHelpText(
    'after',
    examples(
      'millrace run pipeline.ts                        until Ctrl-C, which finishes the batch in hand',
      'millrace run pipeline.ts --drain > records.txt  only records go to standard output',
      'millrace run pipeline.ts --data-dir /var/lib/millrace --workers 4',
    ),
  )
  .action(async (file: string, options: RunOptions) => (await import('./commands/run.ts')).run(file, options));
