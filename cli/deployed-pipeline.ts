/** Loads a pipeline file with the variables that its stack gave it, so that the shell need not have them. */
import { GetFunctionConfigurationCommand, LambdaClient } from '@aws-sdk/client-lambda';
import { connection } from '../engine/aws/connection.ts';
import { chooseDeployment, type Deployment, describeStack } from '../engine/aws/deployment.ts';
import { deploymentsIn } from '../engine/aws/stack-outputs.ts';
import { messageOf, usageError } from '../engine/errors.ts';
import type { Bundle } from '../engine/loader/bundle.ts';
import { importPipeline } from '../engine/loader/load.ts';
import { stderrLog } from '../engine/local/log.ts';
import type { Pipeline } from '../engine/plan/graph.ts';

type Variables = Record<string, string>;

/** These would change how the command itself runs, or whom it calls. */
const OF_THE_HOST = /^(AWS_|MILLRACE_|LD_|NODE_(?!ENV$)|(HTTPS?|NO)_PROXY$)/i;

export async function loadDeployed(bundle: Bundle, stackName: string) {
  const stack = await describeStack(stackName);
  const deployments = deploymentsIn(stackName, stack.values);
  const variables = await Promise.all(deployments.map(readVariables));
  const isAlike = new Set(variables.map((each) => JSON.stringify(each))).size <= 1;
  const chosen = isAlike ? (variables[0] ?? {}) : await variablesFor(bundle, deployments, variables);
  setVariables(chosen);
  const pipeline = await importPipeline(bundle);
  const deployment = chooseDeployment(stack, { pipeline: pipeline.name, sourceIds: [...pipeline.sources.keys()] });
  return { pipeline, deployment };
}

async function readVariables({ pipeline, variablesOf: FunctionName }: Deployment): Promise<Variables> {
  if (FunctionName === undefined) return {};
  const client = new LambdaClient(connection('lambda', {}, { silence: 10_000, reply: 30_000 }));
  try {
    const { Environment } = await client.send(new GetFunctionConfigurationCommand({ FunctionName }));
    if (Environment?.Error) throw new Error(Environment.Error.Message);
    return Object.fromEntries(Object.entries(Environment?.Variables ?? {}).filter(([name]) => !OF_THE_HOST.test(name)));
  } catch (error) {
    stderrLog.warn(
      `Cannot read the variables of "${pipeline}" (${messageOf(error)}), so only the shell's are used. ` +
        `Set them there, or get lambda:GetFunctionConfiguration on ${FunctionName}.`,
    );
    return {};
  } finally {
    client.destroy();
  }
}

/** Only a load tells a file's name, and the name may follow from a variable. So each pipeline's are tried. */
async function variablesFor(bundle: Bundle, deployments: Deployment[], variables: Variables[]): Promise<Variables> {
  const fitting = new Map<string, Variables>();
  for (const [index, { pipeline }] of deployments.entries()) {
    if ((await nameWith(bundle, variables[index]!, pipeline)) === pipeline) fitting.set(pipeline, variables[index]!);
  }
  // With none, the load or the search that follows says what is wrong.
  if (fitting.size <= 1) return [...fitting.values()][0] ?? {};
  const byDefault = fitting.get((await nameWith(bundle, {}, '')) ?? '');
  if (byDefault) return byDefault;
  const names = [...fitting.keys()].map((name) => `"${name}"`).join(', ');
  throw usageError(`${bundle.file} is deployed there as ${names}. To choose one, set the variable that names it.`);
}

async function nameWith(bundle: Bundle, variables: Variables, attempt: string): Promise<string | undefined> {
  const before = new Set(Object.keys(process.env));
  setVariables(variables);
  // Node would not run the same code twice.
  const code = `${bundle.code}\n// ${encodeURIComponent(attempt)}`;
  const pipeline: Pipeline | undefined = await importPipeline({ ...bundle, code }).catch(() => undefined);
  for (const name of Object.keys(process.env)) if (!before.has(name)) delete process.env[name];
  return pipeline?.name;
}

/** The shell's own win, so that one can be tried with another value. */
function setVariables(variables: Variables): void {
  for (const [name, value] of Object.entries(variables)) process.env[name] ??= value;
}
