// Turns the SDK's errors into ours.
import { type ErrorKind, MillraceError, messageOf } from '../errors.ts';
import { REQUESTER_PAYS_ADVICE } from './s3-requester-pays.ts';

const THROTTLED = /Throttl|TooManyRequests|SlowDown|ThroughputExceeded|RequestLimitExceeded|OverLimit/;
const PASSING =
  /Timeout|Internal(Server)?(Error|Failure)|Unavailable|Conflict|OperationAborted|NoSuchUpload|RequestTimeTooSkewed/;
const BAD_CREDENTIALS =
  /CredentialsProvider|ExpiredToken|InvalidToken|InvalidAccessKeyId|InvalidClientTokenId|UnrecognizedClient|Signature/;
const MISSING = /ResourceNotFound|NoSuchBucket|QueueDoesNotExist|NonExistentQueue/;
const DENIED = 'Access is denied. Allow this in the IAM policy of the role or user.';

interface SdkError {
  name?: string;
  code?: unknown;
  $metadata?: { httpStatusCode?: number };
}

export function statusOf(error: unknown): number | undefined {
  return (error as SdkError | undefined)?.$metadata?.httpStatusCode;
}

export function nameOf(error: unknown): string {
  return (error as SdkError | undefined)?.name ?? '';
}

/** Whether the same request may well succeed later. */
export function isTransient(error: unknown): boolean {
  const name = nameOf(error);
  const status = statusOf(error);
  if (THROTTLED.test(name) || PASSING.test(name)) return true;
  // With no status, a code is the network's. With a good status, the reply broke off.
  if (status === undefined) return typeof (error as SdkError | undefined)?.code === 'string';
  return status < 300 || status === 408 || status === 429 || status >= 500;
}

function diagnose(error: unknown): [kind: ErrorKind, advice: string] {
  const name = nameOf(error);
  if (BAD_CREDENTIALS.test(name)) {
    return ['usage', 'The AWS credentials are missing or not valid. Sign in, or set AWS_PROFILE.'];
  }
  if (THROTTLED.test(name) || statusOf(error) === 429) {
    return ['transient', 'AWS is throttling the requests. If this lasts, lower the rate or raise the quota.'];
  }
  if (isTransient(error)) return ['transient', 'The service is busy or out of reach. Try again.'];
  if (name.includes('AccessDenied') || statusOf(error) === 403) {
    return ['usage', DENIED];
  }
  if (MISSING.test(name)) {
    return ['usage', 'It does not exist. Check the name and the region, and that the stack is deployed.'];
  }
  if (messageOf(error).includes('Region is missing')) return ['usage', 'No AWS region is set. Set AWS_REGION.'];
  return ['storage', 'The request was refused. Fix what the message names.'];
}

/**
 * Sorts an AWS SDK's error by kind, so that `retry` and the scheduler know whether to try again, and adds the remedy.
 * `action` completes "Cannot …", and names the resource.
 */
export function awsFailure(action: string, error: unknown): MillraceError {
  if (error instanceof MillraceError) return error;
  const [kind, advice] = diagnose(error);
  const isS3Denial = advice === DENIED && action.includes('s3://');
  const remedy = isS3Denial ? `${advice} ${REQUESTER_PAYS_ADVICE}` : advice;
  const detail = messageOf(error) || String((error as SdkError).code);
  return new MillraceError(kind, `Cannot ${action} (${nameOf(error)}: ${detail}). ${remedy}`, { cause: error });
}

export async function attempt<T>(action: string, call: () => Promise<T>): Promise<T> {
  try {
    return await call();
  } catch (error) {
    throw awsFailure(action, error);
  }
}

/** The failure of one entry in a batch call that answered 200. */
export function entryError(code: string | undefined, message: string | undefined): Error {
  return Object.assign(new Error(message ?? 'no reason given'), { name: code ?? 'Error' });
}
