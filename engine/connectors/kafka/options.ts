/** The options of `createDirectStream`, and their checks. No message shows a value that may hold a secret. */
import type { ConnectionOptions as TlsOptions } from 'node:tls';
import {
  checkDataLossPolicy,
  checkFormat,
  checkOptions,
  type DataLossPolicy,
  type IdOptions,
  type PayloadFormat,
  refuse,
  usageError,
} from '../../connector.ts';
import type { Offsets } from './ranges.ts';
import type { SaslOptions, StartingOffsets } from './types.ts';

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

/** The options of `createDirectStream`. */
export interface DirectStreamOptions<
  Key extends PayloadFormat = 'text',
  Value extends PayloadFormat = 'text',
  Header extends PayloadFormat = 'text',
>
  extends ClusterOptions, IdOptions {
  /**
   * Names, or a pattern that is matched against all topics at each batch. It matches anywhere in a name unless it is
   * anchored, and never an internal topic.
   */
  topics: readonly string[] | RegExp;
  /**
   * The consumer group to which each batch's offsets are committed. Without one, none are. A commit that fails is
   * logged, and the next batch makes up for it.
   */
  groupId?: string;
  /** Where the pipeline's first run begins. Default `committed`. Later runs go on from the last batch. */
  startingOffsets?: StartingOffsets;
  /**
   * The most records a second to take from each partition. Rates are shared out by lag, as in Spark. Compacted gaps do
   * not count, and a drain ignores them all.
   */
  maxRatePerPartition?: number;
  /**
   * What to do when records were deleted before they were read: `halt` (the default) or `skip`. `skip` goes on from the
   * oldest offset left, from a new topic's start, or from where a partition was cut back to.
   */
  onDataLoss?: DataLossPolicy;
  /** Whether keys are strings (the default) or bytes. */
  keyFormat?: Key;
  /**
   * Whether values are strings (the default) or bytes. One that is not UTF-8 is a bad record, whose dead letter has it
   * in Base64.
   */
  valueFormat?: Value;
  /** Whether the headers' values are strings (the default) or bytes. A string has U+FFFD for what is not UTF-8. */
  headerFormat?: Header;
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

export type FormatOption = 'keyFormat' | 'valueFormat' | 'headerFormat';

export interface KafkaSettings extends ClusterSettings, Record<FormatOption, PayloadFormat> {
  topics: string[] | RegExp;
  groupId: string | undefined;
  /** A number is a time. */
  start: 'committed' | 'earliest' | 'latest' | number | Offsets;
  maxRatePerPartition: number;
  onDataLoss: DataLossPolicy;
}

export const CLUSTER_OPTIONS = ['brokers', 'tls', 'sasl', 'clientId', 'mskClusterArn'] as const;

const KNOWN = [
  ...CLUSTER_OPTIONS,
  'topics',
  'groupId',
  'startingOffsets',
  'maxRatePerPartition',
  'onDataLoss',
  'keyFormat',
  'valueFormat',
  'headerFormat',
  'id',
] as const;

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
const isPlain = (value: unknown): value is object => Object.prototype.toString.call(value) === '[object Object]';

const isListOf = (list: unknown, isValid: (item: string) => boolean): list is string[] =>
  Array.isArray(list) && list.length > 0 && list.every((item) => typeof item === 'string' && isValid(item));

export function toSettings(options: DirectStreamOptions<PayloadFormat, PayloadFormat, PayloadFormat>): KafkaSettings {
  const given = checkOptions('createDirectStream', options, KNOWN);
  const cluster = toClusterSettings(given);
  const { topics, groupId, maxRatePerPartition = Infinity } = given;
  if (!(topics instanceof RegExp) && !isListOf(topics, (topic) => TOPIC.test(topic))) {
    refuse('topics', "a list of topics' names or a RegExp", topics);
  }
  if (groupId !== undefined && (typeof groupId !== 'string' || groupId === '')) refuse('groupId', 'a name', groupId);
  if (typeof maxRatePerPartition !== 'number' || !(maxRatePerPartition > 0)) {
    refuse('maxRatePerPartition', 'a positive number of records a second', maxRatePerPartition);
  }
  return {
    ...cluster,
    topics: topics instanceof RegExp ? topics : [...new Set(topics)],
    groupId,
    start: checkStart(given.startingOffsets ?? 'committed'),
    maxRatePerPartition,
    onDataLoss: checkDataLossPolicy(given.onDataLoss),
    keyFormat: checkFormat('keyFormat', given.keyFormat),
    valueFormat: checkFormat('valueFormat', given.valueFormat),
    headerFormat: checkFormat('headerFormat', given.headerFormat),
  };
}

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

function checkStart(start: unknown): KafkaSettings['start'] {
  if (start === 'committed' || start === 'earliest' || start === 'latest') return start;
  if (start instanceof Date && start.getTime() >= 0) return start.getTime();
  if (!isPlain(start) || !Object.values(start).every(isPlain)) {
    return refuse(
      'startingOffsets',
      "'committed', 'earliest', 'latest', a Date or offsets such as { clicks: { 0: 42 } }",
      start,
    );
  }
  return new Map(
    Object.entries(start).map(([topic, byPartition]: [string, object]) => {
      const offsets: number[] = [];
      for (const [partition, offset] of Object.entries(byPartition)) {
        if (!/^\d{1,6}$/.test(partition)) refuse('A partition in startingOffsets', 'a number', partition);
        if (!Number.isSafeInteger(offset) || offset < 0)
          refuse('An offset in startingOffsets', 'a whole number of at least 0', offset);
        offsets[Number(partition)] = offset;
      }
      return [topic, offsets];
    }),
  );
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
