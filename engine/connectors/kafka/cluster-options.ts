/** The options that the source and the sink share, and their checks. No message shows a value that may hold a secret. */
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import { checkOptions, refuse, usageError } from '../../connector.ts';
import type { SaslOptions } from './types.ts';

/** How to reach a cluster. */
export interface ClusterOptions {
  /**
   * One or more of the cluster's brokers, each as `host:port`. While they are down, those that they led to are used. Up
   * to three of those are stored, for a cold start.
   */
  brokers: readonly string[];
  /** `true`, or the options of Node's `tls.connect`, such as `ca`, `cert` and `key`. */
  tls?: boolean | TlsOptions;
  /** How to sign in, if the brokers ask for it. */
  sasl?: SaslOptions;
  /** The name by which the brokers know this client, in their logs and quotas. Default `millrace`. */
  clientId?: string;
  /**
   * The ARN of an MSK cluster with IAM access control. A deployment is then granted what it needs there. For a source
   * that is `Connect`, `DescribeTopic` and `ReadData` (on all topics, for a pattern), and `DescribeGroup` and
   * `AlterGroup` on `groupId`.
   */
  mskClusterArn?: string;
}

export interface ConnectionSettings {
  clientId: string;
  tls: TlsOptions | undefined;
  sasl: SaslOptions | undefined;
}

export interface ClusterSettings extends ConnectionSettings {
  brokers: string[];
  mskClusterArn: string | undefined;
}

export const CLUSTER_OPTIONS = ['brokers', 'tls', 'sasl', 'clientId', 'mskClusterArn'] as const;

const BROKER = /^(?:[\w.-]+|\[[\da-f:.]+\])(?::(\d{1,5}))?$/i;

export const TOPIC = /^[\w.-]{1,249}$/;

/** At synth time, a word stands in for an ARN that only the deploy will know. */
const MSK_CLUSTER = /^(arn:[\w-]+:kafka:[\w-]+:\w+:cluster\/[\w-]+\/[\w-]+|millracetoken\d+x)$/;

const SASL_SECRETS = new Map([
  ['PLAIN', ['username', 'password']],
  ['SCRAM-SHA-256', ['username', 'password']],
  ['SCRAM-SHA-512', ['username', 'password']],
  ['OAUTHBEARER', ['token']],
]);

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** A Date, a Map or a promise has no entries, and would pass for an object that is empty. */
export const isPlain = (value: unknown): value is object => Object.prototype.toString.call(value) === '[object Object]';

export const isListOf = (list: unknown, isValid: (item: string) => boolean): list is string[] =>
  Array.isArray(list) && list.length > 0 && list.every((item) => typeof item === 'string' && isValid(item));

export function toClusterSettings(given: Partial<ClusterOptions>): ClusterSettings {
  const { brokers, clientId = 'millrace', mskClusterArn, tls = false } = given;
  if (!isListOf(brokers, isBroker)) {
    throw usageError("brokers must be a list of addresses, such as ['localhost:9092'], with no scheme or credentials.");
  }
  if (typeof clientId !== 'string' || !/^.{1,1000}$/.test(clientId)) refuse('clientId', 'a name', clientId);
  if (mskClusterArn !== undefined && !MSK_CLUSTER.test(mskClusterArn)) {
    refuse('mskClusterArn', 'an ARN such as arn:aws:kafka:REGION:ACCOUNT:cluster/NAME/UUID', mskClusterArn);
  }
  if (typeof tls !== 'boolean' && !isObject(tls)) throw usageError('tls must be true, or an object such as { ca }.');
  return {
    brokers: [...brokers],
    clientId,
    mskClusterArn,
    tls: tls === true ? {} : tls || undefined,
    sasl: checkSasl(given.sasl),
  };
}

function isBroker(address: string): boolean {
  const match = BROKER.exec(address);
  return match !== null && Number(match[1] ?? 0) < 65_536;
}

function checkSasl(sasl: SaslOptions | undefined): SaslOptions | undefined {
  if (sasl === undefined) return undefined;
  const given: Record<string, unknown> = isObject(sasl) ? sasl : {};
  const secrets = SASL_SECRETS.get(given.mechanism as string);
  if (!secrets) throw usageError(`sasl.mechanism must be one of ${[...SASL_SECRETS.keys()].join(', ')}.`);
  checkOptions('sasl', given, ['mechanism', ...secrets, ...(given.mechanism === 'OAUTHBEARER' ? ['extensions'] : [])]);
  if (given.extensions !== undefined && typeof given.extensions !== 'function') checkExtensions(given.extensions);
  const absent = secrets.find((name) => typeof given[name] !== 'string' && typeof given[name] !== 'function');
  if (absent) throw usageError(`sasl.${absent} must be a string, or a function that gives one.`);
  return { ...sasl };
}

/** As RFC 7628 has them. Anything else would change the meaning of the sign-in message. */
export function checkExtensions(extensions: unknown): Record<string, string> {
  const isValid = ([name, value]: [string, unknown]) =>
    /^(?!auth$)[A-Za-z]+$/.test(name) && typeof value === 'string' && /^[ -~]+$/.test(value);
  if (isPlain(extensions) && Object.entries(extensions).every(isValid)) return extensions as Record<string, string>;
  throw usageError(
    'sasl.extensions must be an object whose names are letters (not "auth") and whose values are ASCII text.',
  );
}
