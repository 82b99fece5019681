/** Every command's declaration. Each imports its file in commands/ only when it runs, and the process ends with it. */
import { Command, Option } from 'commander';
import { manifest } from '../engine/loader/this-package.ts';
import type { EmulateOptions } from './commands/emulate.ts';
import type { OutputOptions } from './commands/output.ts';
import type { RunOptions } from './commands/run.ts';
import type { SendOptions } from './commands/send.ts';
import { addOperatingCommands } from './operating.ts';
import {
  dataDirOption,
  examples,
  FILE_HELP,
  someText,
  type TargetOptions,
  wholeNumber,
  withTarget,
} from './options.ts';

export const program = new Command('millrace')
  .description("Spark Streaming's DStream model in TypeScript, with no cluster")
  .version(manifest.version)
  .showHelpAfterError('Add --help to see how it is used.')
  .addHelpText('after', examples('millrace init my-pipeline', 'millrace run pipeline.ts', 'millrace help run'));

program
  .command('run')
  .description('run a pipeline on this machine, going on from where it last stopped')
  .argument('<file>', FILE_HELP)
  .addOption(dataDirOption())
  .option('--workers <n>', 'how many threads run tasks (default: the number of cores)', wholeNumber(1, 256))
  .option('--drain', 'ignore the clock and rate control, and stop once the sources are empty')
  .option('--flush', 'after --drain, close every event-time window and fire every timer')
  .addHelpText(
    'after',
    examples(
      'millrace run pipeline.ts                        until Ctrl-C, which finishes the batch in hand',
      'millrace run pipeline.ts --drain > records.txt  only records go to standard output',
      'millrace run pipeline.ts --data-dir /var/lib/millrace --workers 4',
    ),
  )
  .action(async (file: string, options: RunOptions) => (await import('./commands/run.ts')).run(file, options));

withTarget(program.command('send'))
  .description('feed a pipeline, whether or not it is running: files to a file stream, or lines to a queue')
  .argument('[inputs...]', 'files and folders for a file stream (default: standard input)')
  .option('--id <id>', 'which source, if there are several')
  .option('--as <name>', "the name that one file gets in the stream's folder (default: its own)", someText)
  .option('--encoding <name>', 'that of the lines for a queue (default: utf-8)')
  .addHelpText(
    'after',
    examples(
      'millrace send pipeline.ts monday.log archive/ --stack Prod',
      'millrace send pipeline.ts < events.txt',
      'tail -F app.log | millrace send pipeline.ts --stack Logs',
    ),
  )
  .action(async (file: string, inputs: string[], options: SendOptions) =>
    (await import('./commands/send.ts')).send(file, inputs, options),
  );

withTarget(program.command('output'))
  .description('print the latest batch that a pipeline has saved, or list or download its files')
  .argument('[path]', 'which output, as the pipeline names it, if there are several')
  .option('--all', 'print every batch, oldest first')
  .option('--list', "print every file's path instead")
  .addOption(new Option('--to <folder>', 'download every file instead').argParser(someText).conflicts('list'))
  .addHelpText(
    'after',
    examples(
      'millrace output pipeline.ts --stack Prod',
      'millrace output pipeline.ts out/totals --all --emulator',
      'millrace output pipeline.ts --stack Prod --to results',
    ),
  )
  .action(async (file: string, path: string | undefined, options: OutputOptions) =>
    (await import('./commands/output.ts')).output(file, path, options),
  );

program
  .command('emulate')
  .description('deploy a pipeline to an AWS emulator on this machine, which is started if none is running')
  .argument('[file]', FILE_HELP)
  .option('--endpoint <url>', 'a loopback URL (default: the last one used here, or else http://127.0.0.1:4566)')
  .addOption(
    new Option('--use <emulator>', 'which to start (default: localstack where Docker answers)').choices([
      'localstack',
      'ministack',
    ]),
  )
  .option('--stack <name>', "which stack of cdk.json's app, if several run the file", someText)
  .option('--stop', 'stop the emulator and discard its data; from one that you started, delete only the stacks')
  .addHelpText(
    'after',
    examples(
      'millrace emulate pipeline.ts            also after each edit',
      'millrace status pipeline.ts --emulator  as with every command that takes --stack',
      'millrace emulate --stop',
    ),
  )
  .action(async (file: string | undefined, options: EmulateOptions) =>
    (await import('./commands/emulate.ts')).emulate(file, options),
  );

withTarget(program.command('receive'))
  .description("run a pipeline's receivers on this host, and queue what they take in")
  .addHelpText('after', examples('millrace receive pipeline.ts --stack WordCount  a second host stands by'))
  .action(async (file: string, options: TargetOptions) =>
    (await import('./commands/receive.ts')).receive(file, options),
  );

program
  .command('init')
  .description('make a small project: a pipeline, sample input, a test and a CDK app')
  .argument('<dir>', 'where to put it; no file that is there is overwritten')
  .addHelpText('after', examples('millrace init my-pipeline && cd my-pipeline && npm install && npm start'))
  .action(async (dir: string) => (await import('./commands/init.ts')).init(dir));

program
  .command('upgrade')
  .description('replace the copy of Millrace in a project that init made with this one')
  .argument('<dir>', 'the project; its own files and its data are left as they are')
  .addHelpText('after', examples('node dist/cli/main.js upgrade ../my-pipeline    in a newer clone, after npm start'))
  .action(async (dir: string) => (await import('./commands/upgrade.ts')).upgrade(dir));

addOperatingCommands(program);
