/** Turns the Kafka client's errors, which nest their causes, into ours. */
import { MillraceError } from '../../connector.ts';

interface ClientError extends Error {
  code?: string;
  /** The protocol's name for it, such as `OFFSET_OUT_OF_RANGE`. */
  apiId?: string;
  canRetry?: boolean;
  /** The broker's own words. */
  serverErrorMessage?: string | null;
  errors?: unknown[];
}

const UNTRUSTED = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY|^ERR_(SSL|OSSL|TLS)_/;

/** MSK limits how fast clients may sign in with IAM, and says so as a failed sign-in. */
const BUSY_SIGN_IN = /too many connects|internal error|throttl/i;

/** The transaction cannot go on, and a new one can. */
const SUPERSEDED = /PRODUCER_(FENCED|EPOCH|ID)|INVALID_TXN_STATE|OUT_OF_ORDER_SEQUENCE|TRANSACTION_ABORTABLE/;

/** The broker asked for a pause, because this client is over its quota. */
export class ThrottledError extends MillraceError {
  constructor(address: string) {
    super(
      'transient',
      `Reading is throttled by the Kafka broker at ${address}. To read faster, raise the quota of this user or clientId.`,
    );
  }
}

/** Outermost first. */
function causesOf(error: unknown): ClientError[] {
  if (!(error instanceof Error)) return [];
  return [error, ...[(error as ClientError).errors?.[0], error.cause].flatMap(causesOf)];
}

/** The protocol's name for the error, if a broker gave it. */
export function errorIdOf(error: unknown): string {
  return causesOf(error).find(({ apiId }) => apiId)?.apiId ?? '';
}

export function isTimeout(error: unknown): boolean {
  return causesOf(error).some(({ message }) => /timed out/i.test(message));
}

function describe({ apiId, message, serverErrorMessage }: ClientError): string {
  return (apiId ? `${apiId}: ${serverErrorMessage || message}` : message).trim();
}

function diagnose(causes: ClientError[]): [kind: MillraceError['kind'], advice: string] {
  const has = (code: string) => causes.some((cause) => cause.code === code);
  const { apiId = '', canRetry } = causes.find((cause) => cause.apiId) ?? {};
  if (apiId === 'UNSUPPORTED_SASL_MECHANISM' || apiId === 'ILLEGAL_SASL_STATE') {
    return ['usage', 'The broker does not offer this SASL mechanism on this port. Check sasl.mechanism and brokers.'];
  }
  // A connection that breaks in the middle of signing in says nothing about the credentials.
  if (has('PLT_KFK_AUTHENTICATION') && causes.at(-1)?.code !== 'PLT_KFK_NETWORK') {
    if (causes.some((cause) => BUSY_SIGN_IN.test(describe(cause)))) {
      return ['transient', 'The broker cannot take a sign-in just now. Try again.'];
    }
    return ['usage', 'The broker refused the credentials. Check the sasl option.'];
  }
  if (causes.some(({ code }) => UNTRUSTED.test(code ?? '')) || causes.at(-1)?.code === 'PLT_KFK_USER') {
    return ['usage', "TLS does not match the broker's. Check the port and the tls option, with its ca."];
  }
  if (apiId.endsWith('AUTHORIZATION_FAILED')) {
    return [
      'usage',
      'Access is denied. Allow this user to describe and read the topics and the group, and for a sink also to write its topic and its transactional id.',
    ];
  }
  if (apiId === 'UNKNOWN_MEMBER_ID') {
    return ['usage', 'Other consumers are active in this group. Give the stream a groupId of its own.'];
  }
  if (SUPERSEDED.test(apiId)) {
    return ['transient', 'Another try took over, or the transaction timed out. If this lasts, lower maxRecords.'];
  }
  if (apiId && !canRetry) return ['input', 'The broker refused the request. Fix what the message names.'];
  if (apiId) return ['transient', 'The cluster is busy or changing. Try again.'];
  return ['transient', 'The broker is out of reach. If this lasts, check brokers, and whether it needs tls or sasl.'];
}

/** `action` completes "Cannot …". */
export function kafkaFailure(action: string, error: unknown): MillraceError {
  const causes = causesOf(error);
  const ours = causes.find((cause) => cause instanceof MillraceError);
  if (ours) return ours;
  const [kind, advice] = diagnose(causes);
  const detail = [...new Set(causes.map(describe))];
  return new MillraceError(kind, `Cannot ${action} (${detail.join(' ')}). ${advice}`, { cause: error });
}

/** For a failure that concerns only some partitions, and may pass. Any other is thrown. */
export function transientFailure(action: string, error: unknown): MillraceError {
  const failure = kafkaFailure(action, error);
  if (failure.kind === 'transient') return failure;
  throw failure;
}
