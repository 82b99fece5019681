// A word count through the middy handlers, on the emulators and a clock that the test moves.
import { Logger } from '@aws-lambda-powertools/logger';
import { onTestFinished } from 'vitest';
import type { SdkCall } from '../../engine/aws/connection.ts';
import { type DStream, StreamingContext } from '../../engine/index.ts';
import { readHead } from '../../engine/storage/head.ts';
import { ManualClock } from '../../engine/testing/manual-clock.ts';
import { computeHandler } from '../../functions/compute.ts';
import { receiverHandler } from '../../functions/receiver.ts';
import { schedulerHandler } from '../../functions/scheduler.ts';
import { readOutput } from '../../localstack/word-counts.ts';
import type { Emulators } from '../support/emulators.ts';
import { type LambdaHandler, startLambdaMock } from '../support/lambda-mock.ts';

export const INTERVAL = 10_000;
export const START = Date.UTC(2030, 0, 1);
export const TASK_TIMEOUT = 180_000;

/** Short pauses, such as those before a retry, pass by themselves. */
class HastyClock extends ManualClock {
  override async sleep(ms: number, signal?: AbortSignal): Promise<void> {
    if (ms >= 5000) return super.sleep(ms, signal);
    await new Promise((resolve) => setTimeout(resolve, 1));
    if (!signal?.aborted) this.advanceTo(this.now() + ms);
  }
}

export interface Setup {
  source?: (ssc: StreamingContext) => DStream<string>;
  /** Stands between the Lambda mock and the compute handler. */
  around?: (run: () => Promise<object>, call: number) => unknown;
  lambda?: Parameters<typeof startLambdaMock>[1];
  computeBuild?: string;
}

export async function deployWordCount(emulators: Emulators, setup: Setup = {}) {
  const { source = (ssc) => ssc.sqsStream({ id: 'in' }), around = (run) => run(), computeBuild = 'one' } = setup;
  const { ports, tableName, bucket, queueUrls } = await emulators.createPipeline({ sourceIds: ['in'] });
  // Each function builds the graph for itself.
  const context = () => {
    const ssc = new StreamingContext({ name: 'test', batchInterval: INTERVAL, partitions: 4 });
    source(ssc)
      .flatMap((line) => line.split(' '))
      .map((word) => [word, 1])
      .updateStateByKey((ones, total: number = 0) => total + ones.length)
      .saveAsJsonFiles('out/totals');
    return ssc;
  };

  const clock = new HastyClock(START);
  const calls: SdkCall[] = [];
  const settings = { service: 'Stack/test', tableName, bucket, queueUrls: [...queueUrls] };
  const aws = { endpoints: { ...emulators.endpoints, lambda: '' }, onCall: (call: SdkCall) => calls.push(call) };
  const options = { build: 'one', settings, aws, clock, logger: new Logger({ logLevel: 'SILENT' }) };
  const compute = computeHandler(context(), { ...options, build: computeBuild });
  let computeCalls = 0;
  const intercepted: LambdaHandler = (event, lambda) => around(() => compute(event, lambda), ++computeCalls);
  const lambda = await startLambdaMock({ compute: intercepted }, setup.lambda);
  onTestFinished(() => lambda.stop());
  aws.endpoints.lambda = lambda.url;

  const coldScheduler = () => {
    const ofScheduler = { ...settings, computeFunction: 'compute', fanOut: 4, taskTimeout: TASK_TIMEOUT };
    return schedulerHandler(context(), { ...options, settings: ofScheduler });
  };
  const scheduler = coldScheduler();
  const within = (ms: number) => ({ getRemainingTimeInMillis: () => ms });
  return {
    ports,
    clock,
    calls,
    lambda,
    head: async () => (await readHead(ports)).head,
    send: (lines: string[]) => ports.queue('in').send(lines),
    output: () => readOutput(ports.objects, 'out/totals'),
    totals: async () => [...(await readOutput(ports.objects, 'out/totals')).values()].at(-1),
    receive: (ms: number) => receiverHandler(context(), options)({}, within(ms)),
    /** Delivers the tick for a batch time, and gives the handler's status. */
    async tick(time: number, { remaining = 900_000, isCold = false } = {}) {
      const event = { Records: [{ body: String(time) }] };
      return (await (isCold ? coldScheduler() : scheduler)(event, within(remaining))).status;
    },
  };
}
