/** Deploys a pipeline file to an emulator, in the stack that it would have on AWS. */
import { createHash } from 'node:crypto';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, parse } from 'node:path';
import { usageError } from '../../engine/errors.ts';
import { ownModule } from '../../engine/loader/this-package.ts';
import { stderrLog as log } from '../../engine/local/log.ts';
import { dropRoles, stacksIn, type SynthesisedStack } from './assembly.ts';
import { type Cdk, runNode } from './cdk.ts';
import { pointAtEmulator } from './environment.ts';
import { type EmulatedStack, fileKey } from './records.ts';
import { statusOfStack } from './stacks.ts';

export interface DeployRequest {
  file: string;
  /** That of the project's app, or else the name to give it. */
  stack: string | undefined;
  endpoint: string;
  cdk: Cdk;
}

/** It leaves this process pointed at the stack's account and region on the emulator. */
export async function deployPipeline(request: DeployRequest): Promise<EmulatedStack> {
  const { file, endpoint, cdk } = request;
  const scratch = mkdtempSync(join(tmpdir(), 'millrace-'));
  try {
    pointAtEmulator(endpoint);
    log.info(`Synthesising ${file}.`);
    const assembly = join(scratch, 'cdk.out');
    const { stack, path, account, region } = fromApp(request, assembly) ?? alone(request, assembly);
    dropRoles(assembly);

    pointAtEmulator(endpoint, { account, region });
    // From a folder with no cdk.json, which may name a profile, a role or a plugin that supplies credentials.
    const run = (failure: string, ...args: string[]) => cdk(args, { failure, cwd: scratch });
    if (!/^(CREATE|UPDATE)_COMPLETE$/.test((await statusOfStack('CDKToolkit')) ?? '')) {
      log.info('Bootstrapping the CDK.');
      run('Cannot bootstrap the emulator', 'bootstrap', `aws://${account}/${region}`);
    }
    log.info(`Deploying the stack ${stack}.`);
    run(`Cannot deploy ${stack}`, 'deploy', path, '--app', assembly, '--require-approval', 'never');
    return { stack, account, region };
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

/** The project's app has the pipeline's props, and the tables and queues that it uses. */
function fromApp({ file, stack, cdk }: DeployRequest, assembly: string): SynthesisedStack | undefined {
  if (!existsSync('cdk.json')) return undefined;
  // A look-up would store the emulator's answer in cdk.context.json, where a deploy to AWS would find it.
  cdk(['synth', '--quiet', '--no-lookups', '--output', assembly], { failure: 'The app of cdk.json failed' });
  const all = stacksIn(assembly);
  const matching = all.filter((each) => (stack === undefined ? each.runs(file) : each.stack === stack));
  if (matching.length === 1) return matching[0];
  const names = (stacks: SynthesisedStack[]) => `Give --stack one of: ${stacks.map((each) => each.stack).join(', ')}.`;
  if (matching.length > 1) throw usageError(`The app of cdk.json has several stacks for ${file}. ${names(matching)}`);
  if (stack !== undefined) throw usageError(`The app of cdk.json has no stack ${stack}. ${names(all)}`);
  log.warn(`The app of cdk.json does not deploy ${file}, so it gets a stack of its own, with default props.`);
  rmSync(assembly, { recursive: true });
  return undefined;
}

function alone({ file, stack = stackNameFor(file) }: DeployRequest, assembly: string): SynthesisedStack {
  const context = JSON.stringify({ pipeline: file, stack, dashboard: false });
  const env = { ...process.env, CDK_OUTDIR: assembly, CDK_CONTEXT_JSON: context };
  runNode([ownModule('infra/app')], `Cannot synthesise ${file}`, { env });
  return stacksIn(assembly)[0]!;
}

/** A stack's name has only ASCII letters, digits and hyphens, so a hash tells files apart. */
function stackNameFor(file: string): string {
  const words =
    parse(file)
      .name.slice(0, 24)
      .match(/[a-z\d]+/gi) ?? [];
  return ['Millrace', ...words, createHash('sha256').update(fileKey(file)).digest('hex').slice(0, 6)].join('-');
}
