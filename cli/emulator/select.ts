import { usageError } from '../../engine/errors.ts';
import { pointAtEmulator } from './environment.ts';
import { emulateCommand } from './guide.ts';
import { probe } from './health.ts';
import { fileKey, PROJECT_RECORD, type ProjectRecord, readRecord } from './records.ts';

/** `--emulator`: points this process at the project's emulator, and gives the stack that runs the file there. */
export async function selectEmulator(file: string, stack: string | undefined): Promise<string> {
  const { endpoint, stacks = {} } = readRecord<ProjectRecord>(PROJECT_RECORD) ?? {};
  const deployed =
    stack === undefined ? stacks[fileKey(file)] : Object.values(stacks).find((each) => each.stack === stack);
  const command = emulateCommand(file, stack);
  if (endpoint === undefined || !deployed) {
    throw usageError(`No emulator is on record for ${stack ?? file} in this folder. Run \`${command}\`.`);
  }
  if (typeof (await probe(endpoint)) === 'string') {
    throw usageError(`No emulator answers at ${endpoint}. Run \`${command}\` to start one and deploy again.`);
  }
  pointAtEmulator(endpoint, deployed);
  return deployed.stack;
}
