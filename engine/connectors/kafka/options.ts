/** The options of `createDirectStream`, and their checks. */
import {
  checkDataLossPolicy,
  checkFormat,
  checkOptions,
  type DataLossPolicy,
  type IdOptions,
  type PayloadFormat,
  refuse,
} from '../../connector.ts';
import {
  CLUSTER_OPTIONS,
  type ClusterOptions,
  type ClusterSettings,
  isListOf,
  isPlain,
  toClusterSettings,
  TOPIC,
} from './cluster-options.ts';
import type { Offsets } from './ranges.ts';
import type { StartingOffsets } from './types.ts';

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

export type FormatOption = 'keyFormat' | 'valueFormat' | 'headerFormat';

export interface KafkaSettings extends ClusterSettings, Record<FormatOption, PayloadFormat> {
  topics: string[] | RegExp;
  groupId: string | undefined;
  /** A number is a time. */
  start: 'committed' | 'earliest' | 'latest' | number | Offsets;
  maxRatePerPartition: number;
  onDataLoss: DataLossPolicy;
}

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
