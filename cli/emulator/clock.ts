/** Gets a deployed pipeline's batches going on an emulator. An extra tick changes no result. */
import { CLOCK_PERIOD } from '../../engine/aws/defaults.ts';
import { lambdaInvoker } from '../../engine/aws/invoker.ts';
import type { EmulatedStack } from './records.ts';
import { createStack, deleteStack, resourcesOf } from './stacks.ts';

const FUNCTION = 'AWS::Lambda::Function';

export const rulesStackOf = (stack: string) => `${stack}-MillraceRules`;

/** The schedule's first ticks may be two minutes away. This queues those of this minute and the next. */
export async function startClock(stack: string): Promise<void> {
  for (const functionName of await resourcesOf(stack, FUNCTION, /ClockFunction[\dA-F]{8}$/)) {
    const clock = lambdaInvoker({ functionName, concurrency: 1 });
    const now = Date.now();
    for (const time of [now - CLOCK_PERIOD, now]) {
      await clock.invoke(JSON.stringify({ scheduledTime: new Date(time) }), 0);
    }
  }
}

/** LocalStack stores schedules and never fires them. It does fire EventBridge's rules, so those stand in. */
export async function scheduleWithRules({ stack, account, region }: EmulatedStack): Promise<void> {
  const functions = await resourcesOf(stack, FUNCTION, /(Clock|Receiver)Function[\dA-F]{8}$/);
  const rules = functions.map((name, index) => {
    const Targets = [{ Id: 'function', Arn: `arn:aws:lambda:${region}:${account}:function:${name}`, Input: '{}' }];
    const Properties = { ScheduleExpression: 'rate(1 minute)', State: 'ENABLED', Targets };
    return [`Rule${index}`, { Type: 'AWS::Events::Rule', Properties }] as const;
  });
  await deleteStack(rulesStackOf(stack));
  await createStack(rulesStackOf(stack), Object.fromEntries(rules));
}
