import { fileURLToPath } from 'node:url';
import type { BackpressureOptions, Settings } from '../plan/graph.ts';
import {
  checkCount,
  checkDuration,
  checkIterable,
  checkName,
  checkOptions,
  checkPartitions,
  refuse,
} from '../contract/checks.ts';
import { checkClasses, type ClassesOption } from '../contract/classes.ts';

/** The settings of a whole pipeline. */
export interface StreamingContextOptions {
  /** Names the pipeline's stored data. A pipeline with another name starts afresh. */
  name: string;
  /** Milliseconds between batches. */
  batchInterval: number;
  /** How many partitions a shuffle gives, unless its operator says otherwise. Default 2. It may change between runs. */
  partitions?: number;
  /**
   * Fits each batch to what the last ones showed can be done in one interval. Default true. A trickle that was done in
   * good time never lowers the estimate. Where a fixed cost, such as a slow connection, takes over half the interval, a
   * batch may take twice that cost.
   */
  backpressure?: boolean | BackpressureOptions;
  /** The most records a second to take from each source. */
  maxRate?: number;
  /**
   * The most bytes that one batch takes from each source. Default 256 MiB. A batch always takes one record. Lowering it
   * applies to the batch in hand too: files and Kafka are cut again, and other input is divided, with the rest coming
   * first in the next batches.
   */
  maxBatchBytes?: number;
  /**
   * What to do with a record that cannot be parsed or makes a callback throw: `halt` (the default) commits nothing
   * until the code is fixed; `dead-letter` stores the record with its error, and goes on.
   */
  onRecordError?: 'halt' | 'dead-letter';
  /** The classes whose instances may be keys, values and state, such as `{ WordCount }`. */
  classes?: ClassesOption;
  /** Files and folders that the code reads, to be deployed with it. A relative path starts at the working directory. */
  files?: readonly (string | URL)[];
}

const DEFAULT_BACKPRESSURE = { proportional: 1, integral: 0.2, derivative: 0, minRate: 100, initialRate: 10_000 };

export function toSettings(options: StreamingContextOptions): Settings {
  const known = [
    'name',
    'batchInterval',
    'partitions',
    'backpressure',
    'maxRate',
    'maxBatchBytes',
    'onRecordError',
    'classes',
    'files',
  ] as const;
  const given = checkOptions('StreamingContext', options, known);
  const { partitions = 2, maxRate = Infinity, maxBatchBytes = 256 * 1024 * 1024, onRecordError = 'halt' } = given;
  if (onRecordError !== 'halt' && onRecordError !== 'dead-letter') {
    refuse('onRecordError', "'halt' or 'dead-letter'", onRecordError);
  }
  return {
    name: checkName("The context's name", given.name),
    batchInterval: checkDuration('batchInterval', given.batchInterval),
    partitions: checkPartitions('partitions', partitions),
    backpressure: toBackpressure(given.backpressure ?? true),
    maxRate: checkRate('maxRate', maxRate),
    maxBatchBytes: checkCount('maxBatchBytes', maxBatchBytes, 1),
    onRecordError,
    classes: checkClasses(given.classes),
    files: checkIterable('files', given.files ?? []).map(toPath),
  };
}

function toPath(file: string | URL): string {
  if (file instanceof URL && file.protocol === 'file:') return fileURLToPath(file);
  return typeof file === 'string' && file !== '' ? file : refuse('Each of files', 'a path or a file: URL', file);
}

function checkRate(what: string, rate: unknown): number {
  return typeof rate === 'number' && rate > 0 ? rate : refuse(what, 'a positive number of records a second', rate);
}

function toBackpressure(options: boolean | BackpressureOptions): Settings['backpressure'] {
  if (typeof options === 'boolean') return options ? DEFAULT_BACKPRESSURE : undefined;
  const names = Object.keys(DEFAULT_BACKPRESSURE) as (keyof BackpressureOptions)[];
  const given = checkOptions('backpressure', options, names);
  const chosen = { ...DEFAULT_BACKPRESSURE };
  for (const name of names) {
    const value = (chosen[name] = given[name] ?? chosen[name]);
    if (name.endsWith('Rate')) checkRate(`backpressure.${name}`, value);
    else if (!Number.isFinite(value) || value < 0) refuse(`backpressure.${name}`, 'a number of at least 0', value);
  }
  return chosen;
}
