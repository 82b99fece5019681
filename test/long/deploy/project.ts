// A project on disk, synthesised from its own folder, and its functions as processes far from it.
import { cpSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import type { Stack } from 'aws-cdk-lib';
import type { StreamingPipelineProps } from '../../../infra/index.ts';
import { stackIn } from '../../deployment/synth.ts';
import { CHECKOUT, pipelineFile, Started } from '../../support/command.ts';
import { temporaryFolder } from '../../support/temporary-folder.ts';

// As it is built, since each synth starts processes, and they would first have to strip the source of its types.
const { StreamingPipeline } = createRequire(import.meta.url)('millrace/cdk');

type Props = Partial<StreamingPipelineProps>;

export const PRINT = `ssc.sqsStream({ id: 'in' }).print();`;

/** `head` comes before the context is made. */
export function pipeline(head: string, { settings = '', body = PRINT } = {}): string {
  return `import * as fs from 'node:fs';\n${head}\n${pipelineFile(body, `batchInterval: 1000, ${settings}`)}`;
}

export function synth(project: string, props: Props | ((stack: Stack) => Props) = {}) {
  const { app, stack } = stackIn(temporaryFolder());
  process.chdir(project);
  try {
    new StreamingPipeline(stack, 'Pipeline', {
      entry: 'p.ts',
      ...(typeof props === 'function' ? props(stack) : props),
    });
  } finally {
    process.chdir(CHECKOUT);
  }
  const assembly = app.synth();
  const { template, messages } = assembly.getStackByName('Test');
  const warnings = messages.map(({ entry }) => entry.data as string).filter((text) => text.includes('millrace:'));
  return {
    template,
    warnings,
    /** A copy of a function's code. */
    unpack: (kind: 'Scheduler' | 'Compute' | 'Receiver'): string => {
      const id = Object.keys(template.Resources).find((each) => each.startsWith(`Pipeline${kind}Function`))!;
      const asset = `asset.${template.Resources[id].Properties.Code.S3Key.replace('.zip', '')}`;
      const folder = temporaryFolder();
      cpSync(join(assembly.directory, asset), folder, { recursive: true });
      return folder;
    },
  };
}

/** A cold start and one invocation. It loads with `require`, as MiniStack does. */
export function invoke(folder: string, env: NodeJS.ProcessEnv): Started {
  const script = `require('./index.mjs').handler({}, { getRemainingTimeInMillis: () => 900_000 })
    .then((reply) => { console.log(JSON.stringify(reply)); process.exit(); })`;
  return new Started(process.execPath, ['-e', script], { cwd: folder, env: { ...process.env, ...env } });
}
