/** The project's own copy of the CDK's command. */
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { usageError } from '../../engine/errors.ts';
import { runTool } from './tool.ts';

/** Each package, and a module that shows that it is installed. */
const NEEDED = { 'aws-cdk': 'aws-cdk/bin/cdk', 'aws-cdk-lib': 'aws-cdk-lib', constructs: 'constructs' };

/** `failure` opens the error, which goes on with all that the CDK printed. */
export type Cdk = (args: string[], options: { failure: string; cwd?: string }) => void;

export function findCdk(): Cdk {
  const missing = Object.entries(NEEDED).flatMap(([name, module]) => (inProject(module) ? [] : name));
  if (missing.length > 0) {
    throw usageError(`This project lacks the CDK. Run \`npm install --save-dev ${missing.join(' ')}\`.`);
  }
  const command = inProject(NEEDED['aws-cdk'])!;
  return (args, { failure, cwd }) => runNode([command, ...args, '--no-notices', '--no-color'], failure, { cwd });
}

export function runNode(args: string[], failure: string, options: { cwd?: string; env?: NodeJS.ProcessEnv }): void {
  const { ok, output } = runTool(process.execPath, args, options);
  if (!ok) throw usageError(`${failure}:\n${output}`);
}

function inProject(module: string): string | undefined {
  try {
    return createRequire(resolve('package.json')).resolve(module);
  } catch {
    return undefined;
  }
}
