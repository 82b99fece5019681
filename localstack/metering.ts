/** The usage-metering example, deployed. */
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { CloudFormationClient, DescribeStacksCommand } from '@aws-sdk/client-cloudformation';
import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { shellWord } from '../cli/table.ts';
import { CLOCK_PERIOD } from '../engine/aws/defaults.ts';
import type { Status } from '../engine/inspect/status.ts';
import type { Project } from './project.ts';
import { until } from './until.ts';
import { expectedTotals, HOUR, totalsInDynamoDb, totalsInTable, usageIn } from './usage.ts';

const EXAMPLE = join(import.meta.dirname, '..', 'examples', 'usage-metering.ts');
const APP = join(import.meta.dirname, 'metering-app.ts');
const START = Date.UTC(2024, 1, 26);
const WEEK_HOURS = 7 * 24;

/** Gives the number of totals, all of which are right. */
export async function checkMetering(stack: string, project: Project) {
  project.write(
    'cdk.json',
    JSON.stringify({ app: [process.execPath, APP].map(shellWord).join(' '), context: { stack } }),
  );
  await project.emulate(EXAMPLE);
  const lastQueuedTick = (Math.floor(Date.now() / CLOCK_PERIOD) + 2) * CLOCK_PERIOD;
  const millrace = (command: string, args: string[], input?: string) =>
    project.millrace([command, EXAMPLE, ...args, '--emulator'], input);
  const { Stacks } = await new CloudFormationClient().send(new DescribeStacksCommand({ StackName: stack }));
  const tableName = Stacks![0]!.Outputs!.find(({ OutputKey }) => OutputKey === 'UsageTable')!.OutputValue!;

  const hourAt = (hour: number) => usageIn(START + hour * HOUR, 5, (min, max) => randomInt(min, max + 1));
  const week = Array.from({ length: WEEK_HOURS }, (_, hour) => hourAt(hour)).toReversed();
  project.write('usage/week.jsonl', week.join(''));
  const expected = await expectedTotals(join(project.folder, 'usage'));
  // The later hour closes the week's last one, and itself stays open.
  await millrace('send', ['--as', 'week.jsonl'], week.join('') + hourAt(WEEK_HOURS + 1));

  const client = new DynamoDBClient();
  await until(
    'every hour is in DynamoDB',
    async () => (await totalsInDynamoDb(client, tableName)).length >= expected.length,
  );
  assert.deepEqual(await totalsInDynamoDb(client, tableName), expected);
  // A batch's files are published before its records go to a sink.
  await millrace('output', ['--to', '.']);
  assert.deepEqual(await totalsInTable(join(project.folder, 'tables/usage')), expected);

  await setTimeout(Math.max(0, lastQueuedTick - Date.now()));
  await until('a batch has run on a tick that the deploy did not queue', async () => {
    const { batches } = JSON.parse(await millrace('status', ['--json'])) as Status;
    return batches.some(({ time }) => time >= lastQueuedTick);
  });
  return expected.length;
}
