/** CloudFormation, on the emulator that this process has been pointed at. */
import {
  CloudFormationClient,
  CreateStackCommand,
  DeleteStackCommand,
  DescribeStackResourcesCommand,
  DescribeStacksCommand,
} from '@aws-sdk/client-cloudformation';
import { connection } from '../../engine/aws/connection.ts';
import { attempt } from '../../engine/aws/failures.ts';
import { MillraceError, messageOf, usageError } from '../../engine/errors.ts';
import { retry } from '../../engine/retry.ts';
import { systemClock } from '../../engine/system.ts';

const POLL_MS = 250;
const MAX_POLLS = 480;

/** A new client for each call, since the account and the region may have changed. */
function call<T>(action: string, work: (client: CloudFormationClient) => Promise<T>): Promise<T> {
  const client = new CloudFormationClient(connection('cloudformation', {}, { silence: 30_000, reply: 60_000 }));
  return attempt(action, () => work(client)).finally(() => client.destroy());
}

/** Absent if there is no such stack. */
export async function statusOfStack(StackName: string): Promise<string | undefined> {
  try {
    const command = new DescribeStacksCommand({ StackName });
    const status = (await call(`read stack ${StackName}`, (client) => client.send(command))).Stacks?.[0]?.StackStatus;
    return status === 'DELETE_COMPLETE' ? undefined : status;
  } catch (error) {
    if (messageOf(error).includes(`${StackName} does not exist`)) return undefined;
    throw error;
  }
}

/** The names of a stack's resources of one type, among those whose logical ids match. */
export async function resourcesOf(StackName: string, type: string, logicalId: RegExp): Promise<string[]> {
  const command = new DescribeStackResourcesCommand({ StackName });
  const { StackResources = [] } = await call(`read stack ${StackName}`, (client) => client.send(command));
  return StackResources.filter((each) => each.ResourceType === type && logicalId.test(each.LogicalResourceId!)).map(
    (each) => each.PhysicalResourceId!,
  );
}

export async function createStack(StackName: string, Resources: object): Promise<void> {
  const command = new CreateStackCommand({ StackName, TemplateBody: JSON.stringify({ Resources }) });
  await call(`create stack ${StackName}`, (client) => client.send(command));
  await untilStatusIs(StackName, 'CREATE_COMPLETE');
}

/** By name: `cdk destroy` gives the stack's id, which MiniStack takes for a stack that is not there. */
export async function deleteStack(StackName: string): Promise<void> {
  if ((await statusOfStack(StackName)) === undefined) return;
  await call(`delete stack ${StackName}`, (client) => client.send(new DeleteStackCommand({ StackName })));
  await untilStatusIs(StackName, undefined);
}

function untilStatusIs(stack: string, wanted: string | undefined): Promise<void> {
  const check = async () => {
    const status = await statusOfStack(stack);
    if (status === wanted) return;
    const fault = `Stack ${stack} is ${status ?? 'gone'}. See the emulator's log.`;
    throw status?.includes('FAILED') ? usageError(fault) : new MillraceError('transient', fault);
  };
  return retry(check, { clock: systemClock, pause: (polls) => (polls < MAX_POLLS ? POLL_MS : undefined) });
}
