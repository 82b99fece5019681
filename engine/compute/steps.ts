/**
 * Narrow operators, as closures that push to the next. Only the user's callback is inside each `try`, so an error
 * from further down is never laid at this operator's door.
 */
import type { Callback, Consumer, Push, Step } from '../plan/dataset.ts';
import { keyId } from '../storage/keys.ts';
import { copyPlainParts, copyValue } from '../storage/copy.ts';
import type { Job, LookupTable } from './job.ts';
import { keepingOriginals, type StepErrors } from './originals.ts';
import { naming, operatorError, refusePromise } from './record-errors.ts';
import { openOwnStep } from './stateful.ts';

const PER_RECORD = { map, flatMap, filter, mapValues: onValues(map), flatMapValues: onValues(flatMap) };

export function openStep(step: Step, next: Consumer, partition: number, job: Job): Consumer {
  const { label } = step;
  const { errors } = job;
  const end = () => next.end();
  switch (step.op) {
    case 'map':
    case 'flatMap':
    case 'filter':
    case 'mapValues':
    case 'flatMapValues':
      return {
        push: keepingOriginals(job, step.fn, (each) => PER_RECORD[step.op](label, step.fn, next.push, each)),
        end,
      };
    case 'lookup':
      return { push: lookup(label, job.tables.get(step.table)!, step.keepUnmatched, next.push, errors), end };
    case 'mapPartitions':
      return mapPartitions(label, (records) => step.fn(records, partition), next, job);
    case 'own':
      return openOwnStep(step, next, job);
    case 'count':
      return count(next);
    case 'orElse':
      return orElse(step.value, next);
  }
}

function map(label: string, fn: Callback, next: Push, errors: StepErrors): Push {
  return (record) => {
    let result;
    try {
      result = fn(record);
    } catch (error) {
      return errors.fail(label, record, error);
    }
    refusePromise(label, result);
    next(result);
  };
}

function flatMap(label: string, fn: Callback, next: Push, errors: StepErrors): Push {
  return (record) => {
    let results;
    try {
      const result = fn(record);
      results = Array.isArray(result) ? result : [...iterable(label, result)];
    } catch (error) {
      return errors.fail(label, record, error);
    }
    for (let i = 0; i < results.length; i++) next(results[i]);
  };
}

function iterable(label: string, result: unknown): Iterable<unknown> {
  refusePromise(label, result);
  const candidate = result as Iterable<unknown> | undefined;
  if (typeof candidate?.[Symbol.iterator] === 'function') return candidate;
  throw new TypeError(
    `the callback returned ${result === null ? 'null' : typeof result}, not an array or other iterable`,
  );
}

function filter(label: string, fn: Callback, next: Push, errors: StepErrors): Push {
  return (record) => {
    let keep;
    try {
      keep = fn(record);
    } catch (error) {
      return errors.fail(label, record, error);
    }
    if (!keep) return;
    refusePromise(label, keep);
    next(record);
  };
}

function onValues(operator: typeof map): typeof map {
  return (label, fn, next, errors) => {
    let key: unknown;
    const onPair = (pair: unknown) => fn((pair as unknown[])[1]);
    const apply = operator(label, onPair, (value) => next([key, value]), errors);
    return (record) => {
      if (!errors.isPair(label, record)) return;
      key = record[0];
      apply(record);
    };
  };
}

function lookup(label: string, table: LookupTable, keepUnmatched: boolean, next: Push, errors: StepErrors): Push {
  return (record) => {
    if (!errors.isPair(label, record)) return;
    let matches;
    try {
      matches = table.get(keyId(record[0]));
    } catch (error) {
      return errors.fail(label, record, error);
    }
    if (!matches) return keepUnmatched ? next([record[0], [record[1], undefined]]) : undefined;
    for (const match of matches) {
      const own = matches.length === 1 ? record : copyPlainParts(record);
      next([own[0], [own[1], copyValue(match)]]);
    }
  };
}

/** The callback pulls, and records are pushed, so the partition is gathered first. */
function mapPartitions(label: string, fn: (records: unknown[]) => unknown, next: Consumer, job: Job): Consumer {
  const records: unknown[] = [];
  return {
    push: (record) => void records.push(record),
    async end() {
      const results = naming(label, () => iterable(label, fn(records)));
      await job.each(Array.isArray(results) ? results : namingErrors(label, results), next.push);
      await next.end();
    },
  };
}

function* namingErrors(label: string, results: Iterable<unknown>): Generator {
  try {
    yield* results;
  } catch (error) {
    throw operatorError(label, error);
  }
}

function count(next: Consumer): Consumer {
  let records = 0;
  return {
    push() {
      records++;
    },
    end() {
      if (records > 0) next.push([null, records]);
      return next.end();
    },
  };
}

function orElse(value: unknown, next: Consumer): Consumer {
  let isEmpty = true;
  return {
    push(record) {
      isEmpty = false;
      next.push(record);
    },
    end() {
      if (isEmpty) next.push(value);
      return next.end();
    },
  };
}
