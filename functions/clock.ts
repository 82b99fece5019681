import { SendMessageBatchCommand, type SQSClient } from '@aws-sdk/client-sqs';
import { inBatches } from '../engine/aws/batches.ts';
import { awsClients } from '../engine/aws/clients.ts';
import { sendUntilDone } from '../engine/aws/send-until-done.ts';
import { type Handler, type HandlerOptions, lambda, withDefaults } from './lambda.ts';
import type { ClockSettings } from './settings.ts';
import { type Tick, tickBody, ticksFor } from './ticks.ts';

export interface ScheduleEvent {
  /** In ISO 8601. An emulator may leave the schedule's placeholder in it. */
  scheduledTime?: string;
}

const MAX_BATCH_MESSAGES = 10;
/** Below this, ticks that trail their times by up to a second could fall two into one interval. */
const SHORT_INTERVAL_MS = 2000;

/** The clock function: turns the schedule's one firing a minute into ticks. It holds none of the user's code. */
export function clockHandler(options: HandlerOptions<ClockSettings> = {}): Handler<ScheduleEvent, { ticks: number }> {
  const { settings, aws, clock, logger } = withDefaults(options);
  const { batchInterval, tickQueueUrl } = settings;
  const { sqs } = awsClients(aws);

  return lambda(logger, async ({ scheduledTime = '' }) => {
    const scheduledAt = Date.parse(scheduledTime) || clock.now();
    // SQS delays are whole seconds, so ticks sent on a second arrive on one.
    if (batchInterval < SHORT_INTERVAL_MS) await clock.sleep(1001 - (clock.now() % 1000));
    const ticks = ticksFor(batchInterval, clock.now(), scheduledAt);
    await inBatches(ticks, { count: MAX_BATCH_MESSAGES }, (batch) => send(sqs(), tickQueueUrl, batch));
    return { ticks: ticks.length };
  });
}

function send(sqs: SQSClient, QueueUrl: string, ticks: Tick[]): Promise<void> {
  return sendUntilDone(`send ticks to ${QueueUrl}`, ticks, async (pending) => {
    const Entries = pending.map((tick, i) => ({
      Id: String(i),
      MessageBody: tickBody(tick),
      DelaySeconds: tick.delay,
    }));
    const { Failed = [] } = await sqs.send(new SendMessageBatchCommand({ QueueUrl, Entries }));
    return Failed.map(({ Id }) => pending[Number(Id)]!);
  });
}
