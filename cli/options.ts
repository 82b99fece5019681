/** What the commands' declarations share. It is loaded for every command, so it imports little. */
import { type Command, InvalidArgumentError, Option } from 'commander';

export interface TargetOptions {
  dataDir?: string;
  stack?: string;
  /** The stack is on the project's emulator. By the time that a command runs, `stack` names it. */
  emulator?: boolean;
  /** With `bucket`: what a deleted stack has left behind. Only `backup` takes them. */
  table?: string;
  bucket?: string;
}

export const FILE_HELP = 'a .ts, .js or .mjs file whose default export is a StreamingContext';

export function dataDirOption(): Option {
  const help = "where the pipeline keeps its data (default: ssc.checkpoint's directory, or else .millrace)";
  return new Option('--data-dir <dir>', help).argParser(someText);
}

/** Adds the FILE argument and the options that `openTarget` takes. */
export function withTarget(command: Command): Command {
  const stack = new Option('--stack <name>', 'the CloudFormation stack that the pipeline is deployed in');
  const emulator = new Option('--emulator', 'the stack that `millrace emulate` has deployed');
  return command
    .argument('<file>', FILE_HELP)
    .addOption(dataDirOption())
    .addOption(stack.argParser(someText).conflicts('dataDir'))
    .addOption(emulator.conflicts(['dataDir', 'table', 'bucket']))
    .hook('preAction', async () => {
      const options = command.opts<TargetOptions>();
      if (!options.emulator) return;
      const { selectEmulator } = await import('./emulator/select.ts');
      command.setOptionValue('stack', await selectEmulator(command.args[0]!, options.stack));
    });
}

/** For `addHelpText('after', …)`. */
export function examples(...lines: string[]): string {
  return ['\nExamples:', ...lines.map((line) => `  ${line}`)].join('\n');
}

/** A parser for an option's value. */
export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`Give a whole number from ${min} to ${max}.`);
  };
}

export function someText(text: string): string {
  if (text === '') throw new InvalidArgumentError('It cannot be empty.');
  return text;
}
