/** Loads a real bundle as Lambda will: with nothing of the project but what is shipped. */
import { closeSync, cpSync, existsSync, openSync, readFileSync, realpathSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import type { ErrorReport } from '../engine/errors.ts';
import { type SchedulerSettings, SETTINGS_VARIABLE } from '../functions/settings.ts';
import type { Bundled } from './bundle.ts';
import { linkPackages } from './installed-packages.ts';
import type { MissingFile } from './load-advice.ts';
import { inTemporaryFolder, loadInChild } from './load-process.ts';
import type { BundleTrial } from './loading/load-bundle.ts';
import type { LoadReply } from './loading/reply.ts';
import type { Outline } from './outline.ts';
import { isInside, wayTo } from './paths.ts';

export interface TrialRequest extends Bundled {
  /** The real path of the pipeline file. */
  entry: string;
  /** The scheduler's bundle. The other functions hold the same code of the user's, and the same files. */
  bundle: string;
  environment: Record<string, string>;
  isSupplied: (packageName: string) => boolean;
  /** Whether to set the variables by which code tells that it runs on Lambda. */
  asLambda: boolean;
}

export interface Trial {
  outline?: Outline;
  error?: ErrorReport;
  /** The variables that were set by the end. */
  defined: string[];
  missing: MissingFile[];
  printed: string;
}

const SETTINGS: SchedulerSettings = {
  service: 'synth',
  tableName: '',
  bucket: '',
  queueUrls: [],
  computeFunction: '',
  fanOut: 1,
  taskTimeout: 0,
};

export function tryBundle(request: TrialRequest): Trial {
  const { entry, bundle, shipment, inputs, environment, isSupplied, asLambda } = request;
  return inTemporaryFolder((sandbox) => {
    const [folder, log] = [join(sandbox, 'task'), join(sandbox, 'output.log')];
    cpSync(bundle, folder, { recursive: true });
    // Even where nothing is shipped, so that a path which is missed can be traced back to the project.
    const cwd = join(folder, shipment.workingDirectory);
    const packages = linkPackages([entry, ...inputs], sandbox, isSupplied);
    const trial: BundleTrial = { folder, hidden: hiddenFolders(entry, [sandbox, ...packages]) };
    const lambda = {
      AWS_LAMBDA_FUNCTION_NAME: 'synth',
      AWS_EXECUTION_ENV: 'AWS_Lambda_nodejs24.x',
      LAMBDA_TASK_ROOT: folder,
    };
    const variables = { ...(asLambda && lambda), ...environment, [SETTINGS_VARIABLE]: JSON.stringify(SETTINGS) };

    const output = openSync(log, 'w');
    const reply = loadInChild<LoadReply<Outline, { missed: string[] }>>('load-bundle', trial, {
      environment: variables,
      cwd,
      output,
    });
    closeSync(output);

    const missing = (reply.missed ?? [])
      .map((path) =>
        isInside(folder, path)
          ? { path: shipment.originOf(wayTo(folder, path)), isAbsolute: false }
          : { path, isAbsolute: true },
      )
      .filter(({ path }) => existsSync(path));
    const asDeployed = (text: string) =>
      text.replaceAll(join(folder, 'not-deployed'), '').replaceAll(folder, '/var/task');
    const error = reply.error && { ...reply.error, message: asDeployed(reply.error.message) };
    return { outline: reply.found, error, defined: reply.defined ?? [], missing, printed: readFileSync(log, 'utf8') };
  });
}

/** The project and the user's home, but for what stands in for a function's own /tmp, credentials and layers. */
function hiddenFolders(entry: string, kept: string[]): BundleTrial['hidden'] {
  const credentials = Object.entries(process.env).flatMap(([name, value]) =>
    /^AWS_.*_(FILE|BUNDLE)$/.test(name) && value ? value : [],
  );
  const temporary = realpathSync(tmpdir());
  return [process.cwd(), dirname(entry), homedir()]
    .filter((folder) => folder !== dirname(folder))
    .map((folder) => ({
      folder,
      except: [...kept, ...credentials, join(homedir(), '.aws'), ...(isInside(folder, temporary) ? [temporary] : [])],
    }));
}
