/** Decides from a trial of the real bundle whether the functions would start, and says what they lack. */
import { readFileSync, statSync } from 'node:fs';
import { basename } from 'node:path';
import { isDeepStrictEqual, parseEnv } from 'node:util';
import { usageError } from '../engine/errors.ts';
import { findPipelineFile } from '../engine/loader/bundle.ts';
import { nativeCodeAdvice, packageOf } from '../engine/loader/packages.ts';
import type { Bundled } from './bundle.ts';
import { isInRuntime, nativePackages, packageNamed, suppliedBy } from './installed-packages.ts';
import { fileAdvice, isEnvFile, type MissingFile, moduleAdvice, variablesAdvice } from './load-advice.ts';
import type { Declaration } from './outline.ts';
import type { StreamingPipelineProps } from './props.ts';
import { type Trial, tryBundle } from './try-bundle.ts';

const SHOWN_OUTPUT_CHARACTERS = 1000;

/** Throws if the bundle in `folder` would not start. Gives warnings of what it lacks and may not need. */
export function checkBundle(props: StreamingPipelineProps, declared: Declaration, folder: string, bundled: Bundled) {
  const { external = [], environment = {}, layers = [] } = props;
  const isSupplied = suppliedBy(external, layers.length > 0);
  const request = { entry: findPipelineFile(props.entry), bundle: folder, ...bundled, environment, isSupplied };
  const native = nativePackages(bundled.inputs);
  const faultOf = (trial: Trial) => (trial.error ? failureOf(trial, declared, native) : otherGraphOf(trial, declared));

  let trial = tryBundle({ ...request, asLambda: false });
  const fault = faultOf(trial);
  if (fault) {
    // Code may read its .env only off Lambda, or call only on it what cannot be reached from here.
    const onLambda = tryBundle({ ...request, asLambda: true });
    const isSameFault = onLambda.error?.message === trial.error?.message && faultOf(onLambda) !== undefined;
    if (isSameFault) throw usageError(`${props.entry} ${fault}`);
    if (onLambda.error) {
      const ownFault = onLambda.missing.some(isWorthNaming) || !dependsOnLambda(declared);
      if (ownFault) throw usageError(`${props.entry} ${faultOf(onLambda)}`);
      return [`It takes another path on Lambda, which could not be checked here: ${onLambda.error.message}`];
    }
    trial = onLambda;
  }

  const unlayered = layers.length > 0 ? [] : external.filter((name) => !isInRuntime(packageNamed(name)));
  return [
    ...trial.missing.filter((file) => isWorthNaming(file) && !isReplacedBy(trial.defined, file)).map(fileAdvice),
    ...variablesAdvice(declared.setHere.filter((name) => !trial.defined.includes(name))),
    ...native.map((name) => nativeCodeAdvice(name)),
    ...unlayered.map((name) => `${name} is in \`external\`, and there are no \`layers\`. Add one that holds it.`),
  ];
}

function dependsOnLambda({ variables }: Declaration): boolean {
  return variables.some((name) => /^(AWS_LAMBDA_|AWS_EXECUTION_ENV|LAMBDA_)/.test(name));
}

/** Libraries look for folders and manifests that they can do without. */
function isWorthNaming({ path }: MissingFile): boolean {
  return basename(path) !== 'package.json' && statSync(path).isFile();
}

/** A file of variables is not missed once the function has them all. */
function isReplacedBy(defined: readonly string[], { path }: MissingFile): boolean {
  return isEnvFile(path) && Object.keys(parseEnv(readFileSync(path, 'utf8'))).every((name) => defined.includes(name));
}

function failureOf({ error, missing, defined, printed }: Trial, declared: Declaration, native: string[]): string {
  const { message, stack = '' } = error!;
  const blamed = [message, ...stack.split('\n')].map(packageOf);
  const culprits = native.filter((name) => blamed.includes(name) || message.includes(name));
  const named = missing.filter(({ path }) => message.includes(basename(path)));
  const files = named.length > 0 ? named : missing.filter(isWorthNaming);
  const module = /Cannot find (?:module|package) '([^']+)'/.exec(message)?.[1];
  const causes =
    culprits.length > 0
      ? culprits.map((name) => nativeCodeAdvice(name))
      : [...files.map(fileAdvice), ...(module === undefined ? [] : [moduleAdvice(module)])];
  const unset = variablesAdvice(declared.setHere.filter((name) => !defined.includes(name)));
  const advice = [...causes, ...unset];
  if (advice.length === 0) {
    advice.push(
      ...native.map((name) => nativeCodeAdvice(name)),
      "A function has only its bundle, the StreamingContext's `files`, and the StreamingPipeline's `environment` and `layers`. " +
        'A package that does not work bundled belongs in `external` and a layer.',
    );
  }
  const lastWords = message.includes('process.exit') ? printed.trim().slice(-SHOWN_OUTPUT_CHARACTERS) : '';
  const cause = [message.replace(/\nRequire stack:[^]*/, ''), lastWords].filter(Boolean).join('\n');
  return [`loads here, but would not start on Lambda: ${cause}`, ...advice].join('\n- ');
}

/** The queues and grants follow the graph that was built here. */
function otherGraphOf({ outline, missing }: Trial, declared: Declaration): string | undefined {
  const files = missing.filter(isWorthNaming);
  if (files.length === 0 || isDeepStrictEqual(outline, declared.outline)) return undefined;
  const fault = 'would declare another name, interval, source or output on Lambda than it does here.';
  return [fault, ...files.map(fileAdvice)].join('\n- ');
}
