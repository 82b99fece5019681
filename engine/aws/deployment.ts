import { CloudFormationClient, DescribeStacksCommand } from '@aws-sdk/client-cloudformation';
import { messageOf, usageError } from '../errors.ts';
import { type ClientOptions, connection } from './connection.ts';
import { awsFailure } from './failures.ts';
import { type Deployment, deploymentsIn, type Expected } from './stack-outputs.ts';

export type { Deployment };

export interface StackDescription {
  stackName: string;
  status: string | undefined;
  /** Of its outputs. */
  values: string[];
}

/** Reads a stack's outputs. The pipeline's name may be left out if the stack holds only one. */
export async function findDeployment(
  stackName: string,
  pipelineName?: string,
  options: ClientOptions & Pick<Expected, 'sourceIds'> = {},
): Promise<Deployment> {
  return chooseDeployment(await describeStack(stackName, options), {
    pipeline: pipelineName,
    sourceIds: options.sourceIds,
  });
}

export function chooseDeployment({ stackName, status, values }: StackDescription, expected: Expected): Deployment {
  const pipelineName = expected.pipeline;
  const all = deploymentsIn(stackName, values, expected);
  if (all.length === 0) {
    throw usageError(
      `Stack ${stackName} (${status}) has no Millrace pipeline. Check the name, or let its deploy finish.`,
    );
  }
  const matching = all.filter(({ pipeline }) => pipelineName === undefined || pipeline === pipelineName);
  if (matching.length === 1) return matching[0]!;
  const names = all.map(({ pipeline }) => `"${pipeline}"`).join(', ');
  throw usageError(
    pipelineName === undefined
      ? `Stack ${stackName} has several pipelines: ${names}. Say which one.`
      : `Stack ${stackName} has no pipeline "${pipelineName}", only ${names}. Deploy it, or name another stack.`,
  );
}

export async function describeStack(StackName: string, options: ClientOptions = {}): Promise<StackDescription> {
  const client = new CloudFormationClient(connection('cloudformation', options, { silence: 10_000, reply: 30_000 }));
  try {
    const [stack] = (await client.send(new DescribeStacksCommand({ StackName }))).Stacks ?? [];
    return {
      stackName: StackName,
      status: stack?.StackStatus,
      values: (stack?.Outputs ?? []).map(({ OutputValue = '' }) => OutputValue),
    };
  } catch (error) {
    if (!messageOf(error).includes('does not exist')) throw awsFailure(`read stack ${StackName}`, error);
    const region = await client.config.region();
    throw usageError(`There is no stack ${StackName} in ${region}. Check the name and AWS_REGION, or deploy it.`);
  } finally {
    client.destroy();
  }
}
