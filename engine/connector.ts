// `millrace/connector`: all that a connector may use of the engine. It loads no AWS SDK.

// The contract.
export { cutDetails } from './api/cut-details.ts';
export type { DStream } from './api/dstream.ts';
export type { RDD } from './api/rdd.ts';
export type { IdOptions } from './api/types.ts';
export type { StreamingContext } from './context.ts';
export type { Sink, SinkNeeds, WriteContext, WriteEstimate } from './contract/sink.ts';
export type {
  Budget,
  Cut,
  CutContext,
  ReadContext,
  ReplacedCut,
  Source,
  SourceContext,
  SourceNeeds,
} from './contract/source.ts';
export type { BlobRef } from './storage/blobs.ts';
export { decodeValues, encodeValues } from './storage/frames.ts';
export type { Backlog, Waiting } from './storage/records.ts';

// Options and errors.
export { checkContext, checkCount, checkOptions, checkQueueUrl, checkSynchronous, refuse } from './contract/checks.ts';

export { checkDataLossPolicy, type DataLossPolicy, lossError, reportLoss } from './contract/data-loss.ts';
export { asBase64, checkFormat, decodePayload, type Payload, type PayloadFormat } from './contract/payload.ts';
export { InputLostError, messageOf, MillraceError, usageError } from './errors.ts';

// Calling a service.
export { batchesOf } from './aws/batches.ts';
export { awsFailure } from './aws/failures.ts';
export { sendUntilDone } from './aws/send-until-done.ts';
export { type AwsHttpLimits, awsHttpOptions } from './aws/http-options.ts';
export { patience } from './aws/patience.ts';
export { regionOfQueue } from './aws/queue-url.ts';
export { mapConcurrently, prefetched } from './concurrently.ts';
export { onDemand } from './contract/on-demand.ts';
export { toJsonText } from './formats/json-text.ts';
export { retry, type RetryOptions } from './retry.ts';
export { checkBodies as checkQueueBodies } from './storage/port-rules.ts';
export { systemClock } from './system.ts';
